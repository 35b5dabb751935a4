"""The standard: every table of a store. Validators, views, `schemas/` and the docs are made from it."""

from tapdata.schema.spec import Column, Table
from tapdata.schema.vocabulary import (
    FLAGS,
    HAND_LANDMARKS,
    MODALITIES,
    SCORES,
    SEXES,
    SIDES,
    TASKS,
    THERAPY_STATES,
)

TEXT, INTEGER, DOUBLE, FLOAT, BOOLEAN = "VARCHAR", "INTEGER", "DOUBLE", "FLOAT", "BOOLEAN"
PALMS, SPEED = "palm lengths", "palm lengths/s"

SITE_ID = Column("site_id", TEXT, "The site's folder name.")
SUBJECT_ID = Column("subject_id", TEXT, "The site's own name for the person; unique within the site only.")
RECORDING_ID = Column("recording_id", TEXT, "Hash of the site and the file's path within it.")
TRIAL_ID = Column("trial_id", TEXT, "Hash of the recording, task, side and repeat.")
TRACK_ID = Column("track_id", INTEGER, "One hand within its recording, from 0.", low=0)
TASK = Column("task", TEXT, "The MDS-UPDRS item, 3.4 to 3.8.", values=TASKS)
TIME = Column("time_s", DOUBLE, "Time since the recording's first frame.", "s", low=0)
FEATURE_SET = Column("feature_set", TEXT, "The family of the feature.")
FEATURE = Column("feature", TEXT, "The feature's name within its set.")
MODEL = Column("model", TEXT, "The model's name in params.yaml.")

SUBJECTS = Table(
    "subjects",
    "One row per person at a site.",
    key=("site_id", "subject_id"),
    columns=(
        SITE_ID,
        SUBJECT_ID,
        Column("diagnosis", TEXT, "As the site wrote it.", nullable=True),
        Column("age_years", DOUBLE, "The lowest age stated.", "years", nullable=True, low=0, high=125),
        Column("sex", TEXT, "As the site stated it.", nullable=True, values=SEXES),
    ),
)
RECORDINGS = Table(
    "recordings",
    "One row per source file that could be read.",
    key=("recording_id",),
    references=("subjects",),
    columns=(
        RECORDING_ID,
        SITE_ID,
        SUBJECT_ID,
        Column("file", TEXT, "Path within the site's folder."),
        Column("modality", TEXT, "What the file holds.", values=MODALITIES),
        Column("format", TEXT, "The reader that took it."),
        Column("sha256", TEXT, "Hash of the file's content."),
        Column("visit", TEXT, "As the site wrote it.", nullable=True),
        Column("medication", TEXT, "Medication state.", nullable=True, values=THERAPY_STATES),
        Column("stimulation", TEXT, "Deep brain stimulation state.", nullable=True, values=THERAPY_STATES),
        Column("age_years", DOUBLE, "Age at this recording.", "years", nullable=True, low=0, high=125),
        Column("mirrored", BOOLEAN, "Whether the site says that the picture is mirrored."),
        Column("duration_s", DOUBLE, "Length of the recording.", "s", low=0),
    ),
)
VIDEOS = Table(
    "videos",
    "One row per video recording.",
    key=("recording_id",),
    references=("recordings",),
    columns=(
        RECORDING_ID,
        Column("width_px", INTEGER, "Width as shown, after rotation and pixel aspect.", "px", low=1),
        Column("height_px", INTEGER, "Height as shown.", "px", low=1),
        Column("fps", DOUBLE, "Mean frame rate, from the frames' timestamps.", "1/s", low=0),
        Column("n_frames", INTEGER, "Frames decoded.", low=1),
        Column("n_damaged_frames", INTEGER, "Frames that were damaged, and left out.", low=0),
        Column("duration_s", DOUBLE, "From the first frame to the end of the last.", "s", low=0),
        Column("codec", TEXT, "FFmpeg's name for the codec."),
    ),
)
TRACKS = Table(
    "tracks",
    "One row per hand followed in a recording.",
    key=("recording_id", "track_id"),
    references=("recordings",),
    columns=(
        RECORDING_ID,
        TRACK_ID,
        Column(
            "right_probability",
            DOUBLE,
            "That it is a right hand as pictured, before `mirrored` is applied.",
            nullable=True,
            low=0,
            high=1,
        ),
        Column("engine", TEXT, "What ran the networks; null for imported keypoints.", nullable=True),
        Column("precision", TEXT, "The networks' number format.", nullable=True),
        Column("model_hash", TEXT, "Hash of the network files.", nullable=True),
    ),
)
KEYPOINTS = Table(
    "keypoints",
    "One row per track, frame and landmark that was measured. Nothing here is interpolated.",
    key=("recording_id", "track_id", "frame", "landmark"),
    references=("tracks",),
    columns=(
        RECORDING_ID,
        TRACK_ID,
        Column("frame", INTEGER, "Frame number, from 0.", low=0),
        TIME,
        Column("landmark", TEXT, "MediaPipe's name for the point.", values=HAND_LANDMARKS),
        Column("x_px", FLOAT, "From the left edge of the picture as shown; may lie outside it.", "px"),
        Column("y_px", FLOAT, "From the top edge.", "px"),
        Column("confidence", FLOAT, "The tracker's own.", nullable=True, low=0, high=1),
        Column("resting", BOOLEAN, "The frames before this one were skipped because the hand was still."),
    ),
)
TRIALS = Table(
    "trials",
    "One row per task, side and repeat in a recording: the thing that is rated.",
    key=("trial_id",),
    references=("recordings", "subjects"),
    ordered=("start_s", "end_s"),
    columns=(
        TRIAL_ID,
        RECORDING_ID,
        SITE_ID,
        SUBJECT_ID,
        TASK,
        Column("side", TEXT, "The patient's own.", values=SIDES),
        Column("repeat", INTEGER, "Place in time among the recording's trials of that side, from 1.", low=1),
        Column("start_s", DOUBLE, "The stated start, else the start of the first tap.", "s", low=0),
        Column("end_s", DOUBLE, "The stated end, else the end of the last tap.", "s", low=0),
    ),
)
RATINGS = Table(
    "ratings",
    "One row per trial and rater.",
    key=("trial_id", "rater_id"),
    references=("trials",),
    columns=(
        TRIAL_ID,
        Column("rater_id", TEXT, "As the site wrote it."),
        Column("score", DOUBLE, "The item's score; null where left blank.", nullable=True, low=0, high=4),
    ),
)
SIGNALS = Table(
    "signals",
    "One row per trial, signal and frame. There are no rows where the hand was lost.",
    key=("trial_id", "signal", "time_s"),
    references=("trials",),
    columns=(
        TRIAL_ID,
        Column("signal", TEXT, "`thumb_index_distance`: the smoothed distance, in palm lengths."),
        TIME,
        Column("value", DOUBLE, "In the signal's unit."),
        Column("bridged", BOOLEAN, "Filled in across a short gap or a glitch."),
    ),
)
TAPS = Table(
    "taps",
    "One row per close-open-close cycle. What is measured from the tap before is null for a trial's first "
    "tap and for the first after the hand was lost.",
    key=("trial_id", "tap_index"),
    references=("trials",),
    ordered=("start_s", "peak_s", "end_s"),
    columns=(
        TRIAL_ID,
        Column("tap_index", INTEGER, "Place in the trial, from 0.", low=0),
        Column("start_s", DOUBLE, "When the opening passes 10% of its rise.", "s", low=0),
        Column(
            "peak_s", DOUBLE, "Middle of the top, where the signal is within 10% of the peak.", "s", low=0
        ),
        Column("end_s", DOUBLE, "When the closing passes 90% of its fall.", "s", low=0),
        Column("amplitude", DOUBLE, "The peak less the trough before it.", PALMS, low=0),
        Column("interval_s", DOUBLE, "Since the peak before.", "s", nullable=True, low=0),
        Column("opening_speed_per_s", DOUBLE, "Mean speed from 10% to 90% of the rise.", SPEED, low=0),
        Column("closing_speed_per_s", DOUBLE, "Mean speed from 10% to 90% of the fall.", SPEED, low=0),
        Column("mean_speed_per_s", DOUBLE, "Mean speed from start to end.", SPEED, low=0),
        Column("peak_speed_per_s", DOUBLE, "95th percentile of speed from start to end.", SPEED, low=0),
        Column(
            "cycle_mean_speed_per_s",
            DOUBLE,
            "Mean speed since the peak before, pauses included.",
            SPEED,
            nullable=True,
            low=0,
        ),
        Column(
            "cycle_peak_speed_per_s",
            DOUBLE,
            "95th percentile of speed since the peak before.",
            SPEED,
            nullable=True,
            low=0,
        ),
        Column("bridged", BOOLEAN, "A sample of the tap was filled in."),
    ),
)
QUALITY = Table(
    "quality",
    "One row per trial and flag.",
    key=("trial_id", "flag"),
    references=("trials",),
    columns=(
        TRIAL_ID,
        Column("flag", TEXT, "What is doubtful.", values=tuple(FLAGS)),
        Column("detail", TEXT, "The same in words, with the figures."),
    ),
)
FEATURE_DEFINITIONS = Table(
    "feature_definitions",
    "One row per feature.",
    key=("feature_set", "feature"),
    columns=(
        FEATURE_SET,
        FEATURE,
        Column("deficit", TEXT, "The motor deficit that it measures.", nullable=True),
        Column("unit", TEXT, "Null for a ratio or a count.", nullable=True),
        Column("definition", TEXT, "In words."),
    ),
)
FEATURES = Table(
    "features",
    "One row per trial and feature.",
    key=("trial_id", "feature_set", "feature"),
    references=("trials", "feature_definitions"),
    columns=(
        TRIAL_ID,
        FEATURE_SET,
        FEATURE,
        Column("value", DOUBLE, "In the feature's unit; null where there are too few taps.", nullable=True),
    ),
)
RELIABILITY = Table(
    "reliability",
    "One row per scope and statistic of the raters' agreement.",
    key=("site_id", "task", "statistic"),
    ordered=("ci_low", "ci_high"),
    columns=(
        Column("site_id", TEXT, "Null means all sites pooled.", nullable=True),
        Column("task", TEXT, "Null means all tasks pooled.", nullable=True, values=TASKS),
        Column("statistic", TEXT, "Krippendorff's `alpha_nominal`, `alpha_ordinal` or `alpha_interval`."),
        Column("value", DOUBLE, "Null where it is undefined.", nullable=True),
        Column("ci_low", DOUBLE, "Lower end of the 95% bootstrap interval over subjects.", nullable=True),
        Column("ci_high", DOUBLE, "Upper end.", nullable=True),
        Column("n", INTEGER, "Trials with two or more scores.", low=0),
        Column("reason", TEXT, "Why the value or its interval is null.", nullable=True),
    ),
)
MODELS = Table(
    "models",
    "One row per model in params.yaml and task.",
    key=("model", "task"),
    columns=(
        MODEL,
        TASK,
        Column(
            "model_version", TEXT, "Hash of its data, settings and code; null if untrained.", nullable=True
        ),
        Column("n_trials", INTEGER, "Rated trials that have features.", low=0),
        Column("n_subjects", INTEGER, "Their subjects.", low=0),
        Column("reason", TEXT, "Why it was not trained.", nullable=True),
    ),
)
PREDICTIONS = Table(
    "predictions",
    "One row per trial, model and split. A trial with no features has none.",
    key=("trial_id", "model", "split"),
    references=("trials",),
    columns=(
        TRIAL_ID,
        MODEL,
        Column("model_version", TEXT, "As in `models`."),
        Column(
            "split",
            TEXT,
            "`cv`: by a fit that never saw the subject. `unrated`: by the fit on all rated trials.",
            values=("cv", "unrated"),
        ),
        Column("fold", INTEGER, "The fold that held the trial out, from 0.", nullable=True, low=0),
        Column("score", INTEGER, "Median of the predicted distribution.", low=0, high=4),
        Column("expected_score", DOUBLE, "Its mean.", low=0, high=4),
        *(Column(f"probability_{score}", DOUBLE, f"Of score {score}.", low=0, high=1) for score in SCORES),
    ),
)
REJECTS = Table(
    "rejects",
    "One row per input that was not taken.",
    key=("site_id", "file", "line", "reason"),
    columns=(
        SITE_ID,
        Column("file", TEXT, "Path within the site's folder."),
        Column("line", INTEGER, "Line of that file, from 1; null for the whole file.", nullable=True, low=1),
        Column("reason", TEXT, "The cause, and the remedy where there is one."),
    ),
)

TABLES = {
    table.name: table
    for table in (
        *(SUBJECTS, RECORDINGS, VIDEOS, TRACKS, KEYPOINTS, TRIALS, RATINGS, SIGNALS, TAPS, QUALITY),
        *(FEATURE_DEFINITIONS, FEATURES, RELIABILITY, MODELS, PREDICTIONS, REJECTS),
    )
}
