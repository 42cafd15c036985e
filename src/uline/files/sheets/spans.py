"""Headings that are typed over the middle of the columns that they span, in place of a merged cell."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from uline.files.sheets.grid import Cell, folded


def left_aligned(upper: Mapping[int, Cell], lower: Mapping[int, Cell]) -> dict[int, Cell]:
    """A row of headings by column, with each at the first column of its group, where a merged cell has it.

    Only a group that repeats shows where it begins, as Min, Mean, Max does under Manual and under Auto.
    """
    texts = {column: folded(cell.text) for column, cell in lower.items()}
    over_the_same = defaultdict(list)
    for column in sorted(upper.keys() & lower.keys()):
        over_the_same[texts[column]].append(column)
    aligned = dict(upper)
    for heads in over_the_same.values():
        indent = _indent(heads, upper, texts)
        aligned.update({column - indent: aligned.pop(column) for column in heads})
    return dict(sorted(aligned.items()))


def _indent(heads: Sequence[int], upper: Mapping[int, Cell], texts: Mapping[int, str]) -> int:
    """The least number of columns before each of these headings that makes their groups alike, or else 0.

    None is taken to stand over its group's last column, since that reads just as well as the first of the next.
    """
    width = heads[1] - heads[0] if len(heads) > 1 else 0
    for indent in range(width - 1):
        if indent and (heads[0] - indent in upper or heads[0] - indent not in texts):
            break
        groups = [range(head - indent, head - indent + width) for head in heads]
        first, *others = ([texts.get(column) for column in group] for group in groups)
        has_one_heading_each = all(sum(column in upper for column in group) == 1 for group in groups)
        if all(first) and all(other == first for other in others) and has_one_heading_each:
            return indent
    return 0
