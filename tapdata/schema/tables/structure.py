"""How features vary together, and across the scores."""

from tapdata.schema.spec import Column, Table
from tapdata.schema.tables.columns import DOUBLE, FEATURE, FEATURE_SET, INTEGER, TASK, TEXT
from tapdata.schema.tables.statistics import ASSOCIATION, SITE_SCOPE

SCOPE = (
    SITE_SCOPE,
    TASK,
    FEATURE_SET,
    Column("amplitude_unit", TEXT, "Of the trials; null for imported features.", nullable=True),
)
KEY = tuple(column.name for column in SCOPE)
COMPONENT = Column(
    "component", INTEGER, "Place by variance, from 1. The rotated ones are ordered anew.", low=1
)

FEATURE_COMPONENTS = Table(
    "feature_components",
    "One row per scope and principal component of the standardised features.",
    key=(*KEY, "component"),
    columns=(
        *SCOPE,
        COMPONENT,
        Column("explained_variance", DOUBLE, "Its share of the variance.", low=0, high=1),
        Column(
            "rotated_variance",
            DOUBLE,
            "The share of the rotated component of this number; null if not kept.",
            nullable=True,
            low=0,
            high=1,
        ),
        Column("n", INTEGER, "Trials.", low=0),
    ),
)
FEATURE_LOADINGS = Table(
    "feature_loadings",
    "One row per scope, kept component and feature.",
    key=(*KEY, "component", "feature"),
    columns=(
        *SCOPE,
        COMPONENT,
        FEATURE,
        Column("loading", DOUBLE, "The feature's correlation with the component, after varimax rotation."),
        Column("unrotated_loading", DOUBLE, "The same with the principal component of this number."),
    ),
)
FEATURE_TRENDS = Table(
    "feature_trends",
    "One row per scope and feature that rated trials have.",
    key=(*KEY, "feature"),
    ordered=("spearman_low", "spearman_high"),
    columns=(*SCOPE, FEATURE, *ASSOCIATION),
)
FEATURE_BY_SCORE = Table(
    "feature_by_score",
    "One row per scope, feature and score.",
    key=(*KEY, "feature", "score"),
    ordered=("lower_quartile", "median", "upper_quartile"),
    columns=(
        *SCOPE,
        FEATURE,
        Column("score", INTEGER, "The consensus, with a half rounded up.", low=0, high=4),
        Column("n", INTEGER, "Trials.", low=1),
        Column("lower_quartile", DOUBLE, "In the feature's unit."),
        Column("median", DOUBLE, "In the feature's unit."),
        Column("upper_quartile", DOUBLE, "In the feature's unit."),
    ),
)
