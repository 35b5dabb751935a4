"""One simulated study, written as a site might deliver it, in a layout that a seed chooses.

A layout varies the folders' depth, the order and spelling of the words, the separators, the style of the ids
and the shape of the sheets. Some are unclear on purpose: bare numbers, codes, and words of no known language.
"""

import csv
import random
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import openpyxl

from tapdata.simulate.motion import Motion

N_SUBJECTS, TASKS, SIDES, STATES = (
    5,
    ("finger_tapping", "hand_movements", "toe_tapping"),
    ("left", "right"),
    ("off", "on"),
)
ITEMS = dict(zip(TASKS, ("3.4", "3.5", "3.7"), strict=True))
NUMBERS, AGES, SEXES = (1, 2, 4, 7, 12), (61, 70, 55, 68, 74), ("female", "male", "male", "female", "male")
INITIALS = ("AB", "LA", "MK", "RH", "JW")
# How the files and the sheets write an id.
IDS = [
    *(
        (style, style)
        for style in (
            "P{:03}",
            "PD_{:03}",
            "LDS-{:04}",
            "S{:02}",
            "{:03}",
            "01-{:03}",
            "Patient {}",
            "10{:02}",
        )
    ),
    *(("sub-{:02}", "sub-{:02}"), ("P{:03}", "{}"), ("{:03}", "{}"), ("pt{:02}", "PT-{:02}"), ("{}", "{}")),
    *(("initials", "initials"), ("T{:02}", "T{:02}"), ("PD{:02}", "PD{}")),
]
VISITS = [
    *(
        (own, own)
        for own in (("V1", "V2"), ("Baseline", "Month 6"), ("BL", "M12"), ("pre", "post"), ("T0", "T1"))
    ),
    *((own, own) for own in (("Screening", "Week 12"), ("test", "retest"), ("Besuch 1", "Besuch 2"))),
    (("visit1", "visit2"), ("Visit 1", "Visit 2")),
    (("V01", "V02"), ("1", "2")),
    (("ses-01", "ses-02"), ("1", "2")),
    (("baseline", "12months"), ("baseline_arm_1", "month_12_arm_1")),
    (("1", "2"), ("1", "2")),
    *(("%Y-%m-%d", "%d/%m/%Y"), ("%Y%m%d", "%Y-%m-%d"), ("%d.%m.%Y", "%d %b %Y")),
]
STATE_WORDS = [
    *(("OFF", "ON"), ("off", "on"), ("Meds OFF", "Meds ON"), ("medOff", "medOn"), ("OFF-MED", "ON-MED")),
    *(("Off state", "On state"), ("OFF levodopa", "ON levodopa")),
]
TASK_WORDS = [
    *(("FT", "HM", "TT"), ("finger_tapping", "hand_movements", "toe_tapping"), ("3.4", "3.5", "3.7")),
    *(("Finger Taps", "Hand open-close", "Toe taps"), ("fingerTap", "handMove", "toeTap")),
    *(("Fingertippen", "Handbewegungen", "Fußtippen"), ("tapping", "fist", "foot tapping")),
    *(("Golpeteo de dedos", "Movimientos de manos", "Golpeteo de pies"), ("item3.4", "item3.5", "item3.7")),
]
SIDE_WORDS = [
    *(("L", "R"), ("left", "right"), ("Left", "Right"), ("LEFT", "RIGHT"), ("Lt", "Rt"), ("links", "rechts")),
    *(("izq", "der"), ("gauche", "droite"), ("G", "D"), ("left side", "right side")),
]
TITLES = {
    "subject": [
        "Patient ID",
        "subject",
        "ID",
        "record_id",
        "Participant",
        "Pat.-Nr.",
        "Código",
        "Study number",
    ],
    "visit": ["Visit", "Timepoint", "session", "Event", "Visita"],
    "state": ["State", "Med state", "Medication", "ON/OFF", "Condition", "Zustand"],
    "rater": ["Rater", "Examiner", "Assessor", "Untersucher"],
    "task": ["Task", "Item", "Test", "Aufgabe"],
    "side": ["Side", "Hand", "Seite", "Lado"],
    "score": ["Score", "Rating", "UPDRS", "Punkte", "Value"],
}
SHAPES = (
    "long",
    "wide",
    "raters above",
    "raters in titles",
    "sheet a rater",
    "file a visit",
    "states above",
    "by file",
)
RATERS = ("Dr Adams", "Dr Novák")
Trial = tuple[int, int, str, str, str, int]  # subject, visit, state, task, side and repeat


@dataclass
class Delivery:
    folder: Path
    files: dict[str, Trial]
    scores: dict[Trial, list[int]]  # a rater each
    has_visits: bool
    has_states: bool
    has_people: bool
    about: str


def score_of(trial: Trial, rater: int) -> int:
    return random.Random(repr((trial, rater))).randrange(5)


@cache
def signal(number: int) -> str:
    motion = Motion(seed=number, n_taps=10)
    time_s = np.arange(round(motion.duration_s * 25)) / 25
    return "time,value\n" + "".join(
        f"{t:.2f},{v:.4f}\n" for t, v in zip(time_s, motion.aperture(time_s), strict=True)
    )


class Layout:
    def __init__(self, seed: int) -> None:
        self.rng = rng = random.Random(seed)
        self.has_visits, self.has_states, self.has_repeats = (
            rng.random() < share for share in (0.7, 0.7, 0.2)
        )
        self.ids, self.visits, self.shape = rng.choice(IDS), rng.choice(VISITS), rng.choice(SHAPES)
        lists = {"state": STATE_WORDS, "task": TASK_WORDS, "side": SIDE_WORDS}
        self.in_files = {name: rng.choice(own) for name, own in lists.items()}
        self.in_sheets = {
            name: rng.choice(own[:-2] if name == "side" else own) for name, own in lists.items()
        }
        if rng.random() < 0.03:
            self.in_files["side"] = ("bal", "jobb")
        if rng.random() < 0.04 and self.shape != "states above":
            self.in_sheets["state"] = ("1", "2")
        self.titles = {name: rng.choice(own) for name, own in TITLES.items()}
        self.n_raters = 2 if "rater" in self.shape else rng.choice((1, 2))
        self.names_rater = self.n_raters == 2 or rng.random() < 0.5
        self.item_style = rng.choice(
            ("{item}{ab}", "updrs_{item_}{ab}", "{task} {side}", "{item} {task} - {side}", "{ppmi}")
        )
        self.repeat_style = rng.choice(("trial{}", "run-0{}", "rep {}", "{}"))
        fields = ["subject", *["visit"] * self.has_visits, *["state"] * self.has_states, "task", "side"]
        if rng.random() < 0.5:
            rng.shuffle(fields)
        self.order = [*fields, *["repeat"] * self.has_repeats]
        self.marks = [rng.choice("/__") if rng.random() < 0.7 else "_" for _ in fields[1:]] + ["_"]
        self.gap = rng.choice(["_", "_", "-", " ", " - ", "."])
        self.above = rng.choice(["", "", "data/", "Recordings/raw/", "Export 2/"])
        self.extra = rng.choice(["", "", "", "prefix", "counter", "id again", "suffix"])

    def trials(self) -> Iterator[Trial]:
        """One subject missed the second visit, and a few trials were not recorded."""
        visits, states = range(1 + self.has_visits), STATES if self.has_states else ("",)
        for trial in product(range(N_SUBJECTS), visits, states, TASKS, SIDES, range(1, 2 + self.has_repeats)):
            if trial[:2] != (3, 1) and random.Random(repr(trial[:5])).random() > 0.05:
                yield trial

    def word(self, name: str, trial: Trial, in_sheet: bool) -> str:
        subject, visit, state, task, side, repeat = trial
        if name == "subject":
            return (
                INITIALS[subject]
                if self.ids[0] == "initials"
                else self.ids[in_sheet].format(NUMBERS[subject])
            )
        if name == "visit":
            day = date(2024, 11, 5) + timedelta(9 * subject + 190 * visit)
            return day.strftime(own) if isinstance(own := self.visits[in_sheet], str) else own[visit]
        if name == "repeat":
            return str(repeat) if in_sheet else self.repeat_style.format(repeat)
        values = {"state": (STATES, state), "task": (TASKS, task), "side": (SIDES, side)}[name]
        return (self.in_sheets if in_sheet else self.in_files)[name][values[0].index(values[1])]

    def path(self, trial: Trial, number: int) -> str:
        words = [self.word(name, trial, False) for name in self.order]
        marks = [self.gap if mark == "_" else mark for mark in self.marks]
        above, _, name = (words[0] + "".join(map(str.__add__, marks, words[1:]))).rpartition("/")
        before = {"prefix": f"BRADY{self.gap}", "id again": self.word("subject", trial, False) + self.gap}
        is_again = self.extra == "id again" and self.word("subject", trial, False) not in above
        after = {"counter": f"{self.gap}IMG_{4000 + number}", "suffix": f"{self.gap}filtered"}
        name = ("" if is_again else before.get(self.extra, "")) + name + after.get(self.extra, "")
        return f"{self.above}{above}{'/' * bool(above)}{name}.csv"

    def item(self, trial: Trial) -> str:
        task, side = trial[3:5]
        return self.item_style.format(
            item=ITEMS[task],
            item_=ITEMS[task].replace(".", "_"),
            ab="ba"[SIDES.index(side)],
            task=self.word("task", trial, True),
            side=self.word("side", trial, True),
            ppmi=("NP3FTAP", "NP3HMOV", "NP3TTAP")[TASKS.index(task)] + side[0].upper(),
        )

    def sheets(self, files: dict[str, Trial]) -> dict[tuple[str, str], list[list[object]]]:
        """By file and sheet."""
        shape, found = self.shape, {}
        keys = ["subject", *["visit"] * self.has_visits, *["state"] * self.has_states]
        keys = [
            name
            for name in keys
            if (name, shape) not in (("visit", "file a visit"), ("state", "states above"))
        ]
        for (file, trial), rater in product(files.items(), range(self.n_raters)):
            row = {self.titles[name]: self.word(name, trial, True) for name in keys}
            if shape == "by file":
                row = {
                    "Video": file if len({Path(own).name for own in files}) < len(files) else Path(file).stem
                }
            elif self.has_repeats:
                row["Trial"] = trial[5]
            if "rater" not in shape and self.names_rater:
                row[self.titles["rater"]] = RATERS[rater]
            if shape == "long":
                row |= {self.titles[name]: self.word(name, trial, True) for name in ("task", "side")}
            column = {
                "long": ("", self.titles["score"]),
                "by file": ("", self.titles["score"]),
                "raters above": (RATERS[rater], self.item(trial)),
                "raters in titles": ("", f"{self.item(trial)} rater{rater + 1}"),
                "states above": (
                    self.word("state", trial, True) if self.has_states else "",
                    self.item(trial),
                ),
            }.get(shape, ("", self.item(trial)))
            is_apart = shape == "file a visit" and self.has_visits
            place = (
                f"scores {self.word('visit', trial, True).replace('/', '-')}" if is_apart else "scores",
                RATERS[rater] if shape == "sheet a rater" else "Sheet1",
            )
            found.setdefault(place, {}).setdefault(tuple(row.items()), {})[column] = score_of(trial, rater)
        return {place: _lines(rows) for place, rows in found.items()}


def _lines(rows: dict[tuple, dict[tuple[str, str], int]]) -> list[list[object]]:
    titles = [title for title, _ in next(iter(rows))]
    columns = sorted({column for cells in rows.values() for column in cells})
    above = [top if not n or top != columns[n - 1][0] else "" for n, (top, _) in enumerate(columns)]
    body = [
        [*(text for _, text in row), *(cells.get(column, "") for column in columns)]
        for row, cells in rows.items()
    ]
    return [*[[""] * len(titles) + above] * any(above), [*titles, *(title for _, title in columns)], *body]


def _save(folder: Path, sheets: dict[tuple[str, str], list[list[object]]], rng: random.Random) -> None:
    as_book, title = rng.random() < 0.5, [["Bradykinesia study, site export"], []] * (rng.random() < 0.3)
    delimiter, encoding = rng.choice(",;\t"), rng.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"])
    for file in {file for file, _ in sheets}:
        own = {sheet: [*title, *lines] for (name, sheet), lines in sheets.items() if name == file}
        if as_book or len(own) > 1:
            book = openpyxl.Workbook()
            book.remove(book.active)
            for name, lines in own.items():
                sheet = book.create_sheet(name)
                for line in lines:
                    sheet.append([None if cell == "" else cell for cell in line])
            book.save(folder / f"{file}.xlsx")
        else:
            with (folder / f"{file}.csv").open("w", newline="", encoding=encoding) as stream:
                csv.writer(stream, delimiter=delimiter).writerows(*own.values())


def deliver(seed: int, folder: Path) -> Delivery:
    layout = Layout(seed)
    files = {layout.path(trial, number): trial for number, trial in enumerate(layout.trials())}
    for number, file in enumerate(files):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(signal(number))
    sheets = layout.sheets(files)
    if has_people := layout.rng.random() < 0.6:
        titles, sexes = layout.rng.choice(
            [(["Age", "Sex"], "FM"), (["Alter", "Geschlecht"], "wm"), (["Edad", "Sexo"], "MH")]
        )
        sheets[layout.rng.choice(["participants", "Demographics"]), "Sheet1"] = [
            [layout.titles["subject"], *titles, "LEDD"],
            *(
                [
                    layout.word("subject", (n, 0, "", "", "", 1), True),
                    AGES[n],
                    sexes[SEXES[n] == "male"],
                    100 * n,
                ]
                for n in range(N_SUBJECTS)
            ),
        ]
    _save(folder, sheets, layout.rng)
    scores = {trial: [score_of(trial, rater) for rater in range(layout.n_raters)] for trial in files.values()}
    about = f"{next(iter(files))}; sheets: {layout.shape}"
    return Delivery(folder, files, scores, layout.has_visits, layout.has_states, has_people, about)
