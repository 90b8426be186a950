"""The seeds for training, validation and tests cannot meet."""

from hypothesis import given
from hypothesis import strategies as st

from baselines._evaluation.seeds import episode_seed

keys = st.tuples(
    st.sampled_from(["train", "validation", "test"]),
    st.integers(0, 2**32 - 1),
    st.integers(0, 2**28 - 1),
)


@given(keys)
def test_a_seed_reveals_its_purpose_so_none_can_overlap(key):
    seed = episode_seed(*key)
    purpose, rest = divmod(seed, 2**60)
    assert ([None, "train", "validation", "test"][purpose], *divmod(rest, 2**28)) == key
