"""Progress on standard error."""

from baselines._support.progress import as_worker, progress_bar


def test_workers_leave_the_screen_to_their_command(capsys):
    def work(label):
        with progress_bar(label, 2, at_once=True) as advance:
            advance(1)

    work("The command")
    as_worker(work, "A worker")
    assert capsys.readouterr().err == "The command: 50%\n"
