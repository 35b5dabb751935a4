"""Adding parts for a later delivery to a `site.yaml` that a person wrote or edited."""

import io
from pathlib import Path, PurePosixPath

from ruamel.yaml import YAML, YAMLError

from tapdata.schema.site import FIELDS, SOURCE_FIELDS, Site
from tapdata.sites.drafting.document import Draft, part_lines
from tapdata.sites.folder import Folder
from tapdata.sites.ingest import Intake
from tapdata.sites.site_yaml import parse_site


def recorded_rows(intake: Intake) -> list[dict[str, str]]:
    """What the mapping reads each trial as."""
    return [
        {
            name: text
            for name, text in (vars(one) | vars(request) | {"subject": one.subject_id}).items()
            if name in FIELDS["ratings"] and isinstance(text, str)
        }
        for one in intake.recordings
        for request in one.requests
    ]


def extended(path: Path, text: str, site: Site, draft: Draft) -> str | None:
    """The same text with the draft's parts after its own. None if that would change what it says."""
    yaml = YAML()
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.preserve_quotes, yaml.width = True, 10**6
    _carry_over(site, draft)
    try:
        whole = yaml.load(text) or {}
        for kind in FIELDS:
            if parts := [part for part in draft.parts if part.kind == kind]:
                own = whole.get(kind) or ([{}] if Folder(path.parent, site).has(kind) else [])
                added = yaml.load("\n".join(part_lines(parts)))
                whole[kind] = [*(own if isinstance(own, list) else [own]), *added]
        if draft.leave_out:
            whole["leave_out"] = [*site.leave_out, *draft.leave_out]
        if draft.raters:
            whole["raters"] = draft.raters | site.raters
        if draft.encoding and not site.encoding:
            whole["encoding"] = draft.encoding
        yaml.dump(whole, longer := io.StringIO())
    except (YAMLError, TypeError, AttributeError):
        return None
    after = parse_site(path, longer.getvalue())
    is_same = isinstance(after, Site) and all(
        getattr(after, kind)[: len(getattr(site, kind))] == getattr(site, kind) for kind in FIELDS
    )
    return longer.getvalue() if is_same else None


def _carry_over(site: Site, draft: Draft) -> None:
    """What was stated of the site's files, such as their frame rate, holds for more of their kind."""
    for part in (part for part in draft.parts if part.kind == "recordings" and "files" in part.settings):
        suffix = PurePosixPath(part.settings["files"][0]).suffix.lower()
        for stated in site.recordings:
            facts = {name: value for name, value in stated.constants.items() if name in SOURCE_FIELDS}
            if facts and any(pattern.lower().endswith(suffix) for pattern in stated.files):
                part.sections["constants"] |= facts
                part.open_lines.clear()
                draft.notes[:] = [note for note in draft.notes if "which they do not hold" not in note]
                draft.note(f"The new files were given the same {', '.join(facts)} as the others.")
