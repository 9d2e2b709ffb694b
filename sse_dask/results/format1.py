"""The migration of checkpoints in store format 1, as trees of JSON. It knew only the SSE and points without a bath."""

from typing import Any

Tree = dict[str, Any]
REALIZATIONS_PER_SAMPLE = 4  # for the SSE, where its realizations form no ensembles


def is_format_1(record: Tree) -> bool:
    return "sampler" in record


def migrated(record: Tree) -> Tree:
    unchanged = {name: record[name] for name in ("@", "key", "goal_key", "seeds", "verdict")}
    progress, kept = record["progress"], record["kept"]
    return unchanged | {
        "progress": None if progress is None else _progress(progress, record["sampler"]),
        "kept": None if kept is None else _estimate(kept),
    }


def _progress(old: Tree, version: int) -> Tree:
    return {
        "@": "Progress",
        "method": "fields",
        "version": version,
        "plan_fields": {name: old["plan"][name] for name in ("steps", "partner_steps", "batch")},
        "target": old["target"],
        "stride": old["stride"],
        "stack": [_tally(tally) for tally in old["stack"]],
    }


def _tally(old: Tree) -> Tree:
    return {name: value for name, value in old.items() if name != "tails"} | {"sums": {"tails": old["tails"]}}


def _estimate(old: Tree) -> Tree:
    is_sampled, ensemble = old["tails"].any(), old["ensemble"]
    unchanged = {name: old[name] for name in ("@", "realizations", "mean", "stderr", "jackknife", "biases")}
    return unchanged | {
        "method": "fields" if is_sampled else "no-bath",
        "samples": max(old["realizations"] // (ensemble or REALIZATIONS_PER_SAMPLE), 1),
        "settings": {"step": old["step"]} | ({"ensemble": ensemble} if ensemble else {}),
        "monitors": {"trace": old["trace"]},
        "sums": {"tails": old["tails"]} if is_sampled else {},
    }
