"""How well three raters agree, from a sheet with a column for each. The scores are made up."""

import pandas as pd

import tapdata

sheet = pd.DataFrame(
    {
        "trial_id": range(10),
        "first": [0, 1, 1, 2, 3, 2, 0, 4, 1, 3],
        "second": [0, 1, 2, 2, 3, 2, 1, 3, 1, 3],
        "third": [0, None, 1, 2, 2, 3, 0, 4, None, 3],
    }
)
ratings = sheet.melt("trial_id", var_name="rater_id", value_name="score")
print(tapdata.agreement(ratings)[["statistic", "value", "ci_low", "ci_high"]].round(2))
