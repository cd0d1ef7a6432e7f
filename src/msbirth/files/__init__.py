"""Scenes in TOML and recordings in CSV, read as people save them and written whole or not at all.

`load_scene` and `read_scans` are the way in, and the writers the way out. A broken or ambiguous
file raises `InputError`; one that is only suspect gives an `InputWarning`.
"""

from msbirth.files.output import atomic_output, protect_inputs
from msbirth.files.problems import InputWarning
from msbirth.files.recording import RecordedScan, Recording, read_scans
from msbirth.files.scene_reader import load_birth, load_scene
from msbirth.files.scene_writer import save_scene
from msbirth.files.trajectories import read_tracks, read_tracks_and_truth, read_truth
from msbirth.files.writers import (
    births_writer,
    detections_writer,
    table_writer,
    tracks_writer,
    truth_writer,
)

__all__ = [
    "InputWarning",
    "RecordedScan",
    "Recording",
    "atomic_output",
    "births_writer",
    "detections_writer",
    "load_birth",
    "load_scene",
    "protect_inputs",
    "read_scans",
    "read_tracks",
    "read_tracks_and_truth",
    "read_truth",
    "save_scene",
    "table_writer",
    "tracks_writer",
    "truth_writer",
]
