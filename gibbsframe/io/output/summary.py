"""summary.json: the verdict and the main figures of a run, for programs to read."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from gibbsframe.analysis.parameters import convergence_figures, log_evidence, parameters
from gibbsframe.analysis.result import Result
from gibbsframe.core.files import replacing
from gibbsframe.io.output import names
from gibbsframe.verdict.advice import plain_flags

if TYPE_CHECKING:
    from gibbsframe.analysis.application import Prediction
    from gibbsframe.analysis.identification import Identification

VERSION, APPLY_VERSION, IDENTIFY_VERSION = 3, 2, 1


def summarise_result(result: Result) -> dict[str, Any]:
    notes = result._contents.notes
    small = {
        name: {
            "mean": result.mean(name),
            "sd": result.sd(name),
            **result.interval(name)._asdict(),
        }
        for name in dict.fromkeys(parameter.name for parameter in parameters(result))
    }
    return {
        "format": "gibbsframe unmix summary",
        "format_version": VERSION,
        "converged": result.converged,
        "settled": result.settled,
        "verdict": attrs.asdict(result._summary.verdict),
        "findings": [
            {"topic": own.topic, "level": own.level, "text": own.text} for own in result._findings
        ],
        "sources": result.names,
        "n_mixtures": result.labels.size,
        "n_bands": result.axis.size,
        "image_shape": result.image_shape,
        "draws": notes.draws,
        **convergence_figures(result),
        "solutions": result.solutions,
        "lack_of_fit": result.fit.lack_of_fit,
        "q": notes.q and dict(zip(("found", "expected"), notes.q, strict=True)),
        "flagged": result.labels[result.fit.flagged],
        "log_evidence": log_evidence(result),
        "choices": notes.choices,
        "plain_flags": plain_flags(result._contents),
        "validation": (own := result.validation) and {**attrs.asdict(own), "rmse": own.rmse},
        "parameters": small,
        "settings": result.settings,
    }


def summarise_prediction(prediction: "Prediction", result: Result, seed: int) -> dict[str, Any]:
    return {
        "format": "gibbsframe apply summary",
        "format_version": APPLY_VERSION,
        "converged": result.converged and not prediction.unsettled.any(),
        "settled": result.settled and not prediction.unsettled.any(),
        "sources": prediction.names,
        "n_mixtures": prediction.labels.size,
        "image_shape": prediction.image_shape,
        "flagged": prediction.labels[prediction.flagged],
        "seed": seed,
        "settings": result.settings,
    }


def summarise_identification(found: "Identification", seed: int) -> dict[str, Any]:
    return {
        "format": "gibbsframe identify summary",
        "format_version": IDENTIFY_VERSION,
        "members": found.names,
        "n_mixtures": found.labels.size,
        "unexplained": found.labels[found.unexplained > 0.0],
        "unsettled": found.labels[found.unsettled],
        "seed": seed,
    }


def write_summary(summary: Mapping[str, Any], command: str, folder: Path) -> None:
    text = json.dumps(_strict({**summary, "command": command}), indent=2, allow_nan=False)
    with replacing(folder / names.SUMMARY) as scratch:
        scratch.write_text(text + "\n", encoding="ascii")


def _strict(value: Any) -> Any:
    """Plain values, with null for the numbers that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(member) for member in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
