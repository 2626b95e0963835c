"""A damaged file gives sound events or names its fault, and never other numbers."""

import bz2
import gzip
import lzma
import random
import re
import tracemalloc
import warnings

import numpy as np
import pytest
from model_files import WRITERS, assert_equal, joined, read, text_of, toy_events, written

EVENTS = toy_events(4, 3, fixed=False, spectators=1)
EVENTS[1] = EVENTS[1]._replace(particles=EVENTS[1].particles[-1:])
EVENTS[2] = EVENTS[2]._replace(particles=[])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "events"


def read_with_warnings(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return read(path), [str(x.message) for x in caught]


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_anywhere_gives_its_whole_events(path, name):
    opening, texts, _ = parts = WRITERS[name][0](EVENTS)
    whole = read(written(path, text := joined(parts)))
    ends = np.cumsum([len(opening), *map(len, texts)])
    line_ends = [x.end() + step for x in re.finditer("\n", text) for step in (-2, 0)]
    sizes = {*line_ends, *random.Random(name).sample(range(len(text)), 40)}
    for size in sorted(x for x in sizes if ends[1] < x <= ends[-1]):
        found, said = read_with_warnings(written(path, text[:size]))
        count = int(ends.searchsorted(size, "right")) - 1
        # All that is read may be there before an event's last characters.
        is_all_but_whole = len(found) == count + 1 and "\n" not in text[size : ends[count + 1] - 1]
        assert len(found) == count or is_all_but_whole, size
        assert_equal(found, whole[: len(found)])
        if not (is_all_but_whole or text[ends[count] : size].isspace()):
            assert [f"cut off after {count} whole" in x for x in said] == [True] * (
                size not in ends
            )


@pytest.mark.parametrize("name", WRITERS)
def test_a_gzip_stream_that_breaks_off_or_is_damaged(path, name):
    whole = read(written(path, text := text_of(name, toy_events(100, 10))))
    packed = gzip.compress(text.encode())
    for size, fewest in ((len(packed) // 2, 40), (len(packed) - 4, 100)):
        found, said = read_with_warnings(written(path, packed[:size]))
        assert len(found) >= fewest
        assert_equal(found, whole[: len(found)])
        assert f"{path}: the file is cut off after {len(found)} whole events" in said[0]
    with pytest.raises(ValueError, match=r"events, line \d+: the compressed data are damaged"):
        read(written(path, packed[:-8] + bytes(8)))


@pytest.mark.parametrize("compress", [lzma.compress, bz2.compress], ids=["xz", "bz2"])
def test_xz_and_bz2_that_break_off_or_are_damaged(path, compress):
    # More than is read to tell the format.
    text = text_of("jam", toy_events(60, 10))
    whole, packed = read(written(path, text)), compress(text.encode())
    assert_equal(read(written(path, packed * 2))[60:], whole)
    for rest in (packed[:40], b"x" + packed[1:]):
        found, said = read_with_warnings(written(path, packed + rest))
        assert_equal(found, whole)
        assert ["cut off after 60 whole events" in x for x in said] == [True]
    middle = len(packed) // 2
    with pytest.raises(ValueError, match=r"compressed data are .*damaged|none of"):
        read(written(path, packed[:middle] + bytes(8) + packed[middle + 8 :]))
    with pytest.raises(ValueError, match="its compressed data are empty, cut off or damaged"):
        read(written(path, packed[:40]))


def damaged(lines, rng):
    """The lines with one fault that leaves no well-formed line of other numbers, and its place."""
    k = rng.randrange(len(lines) - 1)
    fields, before, after = lines[k].split(), lines[:k], lines[k + 1 :]
    n = rng.randrange(len(fields))
    head, field, tail = fields[:n], fields[n], fields[n + 1 :]
    cut = rng.randrange(len(field))
    changes = [
        [],
        [lines[k], lines[k]],
        ["Segmentation fault", lines[k]],
        [f"{lines[k]} {after[0]}"] if len(after) > 1 else [],
        [" ".join(head), " ".join([field, *tail])],
        *(
            [" ".join(head + new + tail)]
            for new in (
                [],
                [field, field],
                ["7", field],
                [rng.choice(["abc", "nan", "inf", "*****", "1e999", "1,5", "1.2.3", "-", "\0"])],
                [field[:cut] + rng.choice("x,\0µ") + field[cut:]],
            )
        ),
    ]
    return before + rng.choice(changes) + after, k + 1


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_damage_is_named_or_changes_nothing(path, name):
    whole, rng = read(written(path, text := text_of(name, EVENTS))), random.Random(name)
    refusals = []
    for _ in range(250):
        lines, number = damaged(text.splitlines(), rng)
        try:
            found, said = read_with_warnings(written(path, "\n".join(lines) + "\n"))
        except ValueError as error:
            refusals.append((number, str(error)))
            continue
        expected = whole[: len(found)]
        if len(found) != len(whole):
            # A lost line at the end is a cut, and an empty event may be nothing but one line.
            is_cut = len(found) == len(whole) - 1 and "cut off" in "".join(said)
            expected = expected if is_cut else whole[[0, 1, *[2] * (len(found) - 3), 3]]
        kept = ["Track"] if "only some events have a weight" in "".join(said) else found.fields
        # If OSCAR's p0 loses its name, E comes from the mass.
        assert_equal(found[kept], expected[kept], rtol=1e-7)
    # Over half of UrQMD's lines here are header, most of which is not read.
    assert len(refusals) > 250 / 3
    for number, message in refusals:
        place = re.match(rf"{re.escape(str(path))}(?:, line (\d+))?: ", message)
        # A lost line shows only where its event should have ended.
        assert abs(int(place[1] or 1) - number) < 15, (number, message)


COUNTS = {
    "oscar": "out {}\n",
    "urqmd 14": "  {}         200\n",
    "ampt": "      1      {} ",
    "osc1997": "           {}     ",
    "phsd": "         {}         ",
    "jam": "           {}      56",
    "jetscape": "N_hadrons\t{}\n",
    "hepmc 2": " 2 {} 0\n",
    "hepmc 3": " 1 {}\nU",
}


@pytest.mark.parametrize("count", [10**9, 10**15, 10**30, -4])
@pytest.mark.parametrize("which", [0, -1])
@pytest.mark.parametrize("name", COUNTS)
def test_a_count_that_the_file_cannot_hold(path, name, which, count):
    opening, texts, closing = WRITERS[name][0](EVENTS)
    read(written(path, joined((opening, texts, closing))))
    # HepMC 3 counts the beams too.
    form, true = COUNTS[name], 4 + 2 * (name == "hepmc 3")
    assert texts[which].count(form.format(true)) == 1
    texts[which] = texts[which].replace(form.format(true), form.format(count))
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"events, line \d+: "):
        read(written(path, joined((opening, texts, ""))))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_the_message_names_the_line_the_field_and_the_fix(path):
    lines = text_of("oscar", EVENTS).splitlines()
    lines[5] = "200 0 0 0 0.938 1.2 0.1 0,2 0.3 2212 1 1"
    with pytest.raises(ValueError, match="line 6") as caught:
        read(written(path, "\n".join(lines)))
    assert str(caught.value) == (
        f"{path}, line 6: field 8, py, is no finite number, in {lines[5]!r}. Line 4 announces 4 "
        "particles, of which this is number 2. Mend the line, or remove its event"
    )


def test_a_line_without_end_is_not_kept_in_memory(path):
    with pytest.raises(ValueError, match="line 4: the line does not end within a megabyte"):
        read(written(path, text_of("oscar", []) + "\0" * 3_000_000))
