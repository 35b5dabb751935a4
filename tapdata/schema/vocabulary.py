"""The words that tables, manifests and commands share."""

GLOBAL_ITEM = "3.14"  # global spontaneity of movement, which is scored once a visit
SIDES = ("left", "right")
THERAPY_STATES = ("on", "off")
ON_STATES, BEST_ON = ("medication_on", "stimulation_on", "both_on"), "best_on"
SEXES = ("female", "male", "other")
SCORES = (0, 1, 2, 3, 4)
MODALITIES = ("video", "keypoints", "signal", "features", "inertial")
RATER_ROLES = ("expert", "non_expert", "average")
RATING_KINDS = ("score", "averaged", "unable", "blank")
IMPORTED = "imported"  # the set of the features that a site computed itself
PALM_LENGTHS, HEIGHTS, UNKNOWN_UNIT = "palm lengths", "standing heights", "not stated"

# MediaPipe's names, in its order.
HAND_LANDMARKS = (
    "wrist",
    *(f"thumb_{joint}" for joint in ("cmc", "mcp", "ip", "tip")),
    *(
        f"{finger}_{joint}"
        for finger in ("index_finger", "middle_finger", "ring_finger", "pinky")
        for joint in ("mcp", "pip", "dip", "tip")
    ),
)
WRIST, THUMB_TIP, INDEX_MCP, INDEX_TIP, MIDDLE_MCP, PINKY_MCP, PINKY_TIP = 0, 4, 5, 8, 9, 17, 20
FINGERTIPS = [8, 12, 16, 20]
# MediaPipe Pose's names, in its order.
POSE_LANDMARKS = (
    "nose",
    *(f"{side}_eye{part}" for side in SIDES for part in ("_inner", "", "_outer")),
    *("left_ear", "right_ear", "mouth_left", "mouth_right"),
    *(
        f"{side}_{point}"
        for limb in ("shoulder elbow wrist pinky index thumb", "hip knee ankle heel foot_index")
        for point in limb.split()
        for side in SIDES
    ),
)
FACE_LANDMARKS = POSE_LANDMARKS[: POSE_LANDMARKS.index("left_shoulder")]
BODY_LANDMARKS = (*POSE_LANDMARKS, "neck", "mid_hip", "left_small_toe", "right_small_toe")  # with OpenPose's
BODY = {name: index for index, name in enumerate(BODY_LANDMARKS)}
CHANNELS = tuple(
    f"{side}{sensor}_{axis}"
    for side in ("", "left_", "right_")
    for sensor in ("acc", "gyro", "thumb_gyro")
    for axis in "xyz"
)

FLAGS = {
    "hand_lost": "The hand, foot or leg could not be followed for part of the trial; taps may be missing.",
    "cut_off": "A landmark that the task needs leaves the picture.",
    "too_small": "The hand or body is too small in the picture for exact amplitudes.",
    "too_short": "There are too few taps for trends and variability.",
    "low_frame_rate": "The frame rate is too low for the tapping rate.",
    "fps_mismatch": "The stated frame rate is not the video's own; it may be slow motion.",
    "damaged_video": "Some of the video's frames could not be decoded.",
    "noisy_tracking": "Many frames were glitches, or the taps may be noise.",
    "side_mismatch": "The moving limb looks like the other side than the stated one.",
    "side_uncertain": "The side could not be told with confidence.",
    "other_taps": "Tapping elsewhere in the recording, or by another limb, was left out.",
    "no_taps": "A limb is in view but makes no whole tap.",
    "person_uncertain": "More than one person is in view, and the one measured may be the examiner.",
    "sides_overlap": "The left and right trials overlap in time; one may include mirror movement.",
    "own_unit": "Amplitudes and speeds are in an imported signal's own unit, or in a gyroscope's counts.",
    "duplicate": "The recording's content is also in the study under another name.",
    "task_mismatch": "The movement looks like another task than the stated one.",
    "height_from_hand": "No body is in view, so the standing height in the amplitudes is from the hand.",
    "side_on": "The forearm does not point at the camera, so its angles are distorted.",
    "scale_changed": "The person grows or shrinks in the picture, which changes the amplitudes.",
    "samples_missing": "A sensor's trace has gaps in or beside the trial.",
    "saturated": "The sensor was at its limit, so sizes read low or are left null.",
    "sensor_fault": "An axis never changes, or one of the file's sensors could not be used.",
    "artefact": "A jolt far larger than the taps was masked.",
    "no_impacts": "Some or all taps show no impact, and are cycles of the accelerometer's swing.",
    "block_uncertain": "A rest may be a halt or a halt a rest, or a gap may hide an earlier block.",
    "unit_uncertain": "The sensor's unit was guessed, or the stated one does not fit gravity.",
    "correction_lost": "A person's correction no longer fits the recording as it is now measured.",
}

# Those of the table `evaluation`, in words.
STATISTICS = {
    "mae": "Mean absolute error",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "within_one_accuracy": "Within one",
    "macro_precision": "Macro precision",
    "macro_recall": "Macro recall",
    "macro_f1": "Macro F1",
    "kappa_linear": "Kappa, linear",
    "kappa_quadratic": "Kappa, quadratic",
    "icc_a1": "ICC(A,1)",
    "icc_ck": "ICC(C,k)",
    "pearson_r": "Pearson r",
    "spearman_rho": "Spearman rho",
    "auc": "AUC",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "set_coverage": "Set coverage",
    "set_size": "Set size",
    "abstention": "Abstains on",
    "mae_answered": "MAE where it answers",
}
