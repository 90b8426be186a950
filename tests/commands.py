"""Words that keep a command short, and a reader for the figures that it draws."""

FEW_ROUNDS = "--episodes", 2, "--set", "rounds=3"
ONE_POLICY = "--no-defaults", "--policy", "best-user", "--reference", "dual", "--set", "rounds=2"


def colours(figure):
    legend = figure.legends[0]
    return {
        t.get_text(): h.get_color() for t, h in zip(legend.texts, legend.get_lines(), strict=True)
    }
