"""The words that tables, manifests and commands share."""

TASKS = ("finger_tapping", "hand_movements", "pronation_supination", "toe_tapping", "leg_agility")
MEASURED_TASKS = ("finger_tapping",)  # from video and keypoints; signals and features may be of any task
GLOBAL_ITEM = "3.14"  # global spontaneity of movement, which is scored once a visit
SIDES = ("left", "right")
THERAPY_STATES = ("on", "off")
SEXES = ("female", "male", "other")
SCORES = (0, 1, 2, 3, 4)
MODALITIES = ("video", "keypoints", "signal", "features")
RATER_ROLES = ("expert", "non_expert", "average")
RATING_KINDS = ("score", "averaged", "unable", "blank")
PALM_LENGTHS, UNKNOWN_UNIT = "palm lengths", "not stated"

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
WRIST, THUMB_TIP, INDEX_MCP, INDEX_TIP, PINKY_MCP = 0, 4, 5, 8, 17
# MediaPipe's names where it has the point; the others are OpenPose's.
BODY_LANDMARKS = (
    *("nose", "neck", "mid_hip"),
    *(
        f"{side}_{point}"
        for point in ("eye", "ear", "shoulder", "elbow", "wrist", "hip", "knee", "ankle", "heel")
        for side in SIDES
    ),
    *(f"{side}_{toe}" for toe in ("foot_index", "small_toe") for side in SIDES),
)

FLAGS = {
    "hand_lost": "The hand could not be followed for part of the trial; taps may be missing.",
    "cut_off": "The wrist, thumb or index finger leaves the picture.",
    "too_small": "The hand is too small in the picture for exact amplitudes.",
    "too_short": "There are too few taps for trends and variability.",
    "low_frame_rate": "The frame rate is too low for the tapping rate.",
    "fps_mismatch": "The stated frame rate is not the video's own; it may be slow motion.",
    "damaged_video": "Some of the video's frames could not be decoded.",
    "noisy_tracking": "Many frames were glitches, or the smallest tap may be tracker noise.",
    "side_mismatch": "The tapping hand looks like the other side than the stated one.",
    "side_uncertain": "The side could not be told with confidence.",
    "other_taps": "Tapping elsewhere in the recording, or by another hand, was left out.",
    "no_taps": "A hand is in view but makes no whole tap.",
    "person_uncertain": "Two people's hands are in view, and the one measured may be the examiner's.",
    "sides_overlap": "The left and right trials overlap in time; one may include mirror movement.",
    "own_unit": "Amplitudes and speeds are in an imported signal's own unit, not in palm lengths.",
    "duplicate": "The recording's content is also in the study under another name.",
}
