"""A study's public description, in the forms that search engines and citation tools read."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from django.conf import settings
from django.urls import reverse

from ingest.stream_kinds import ARBITRARY_UNIT, STANDARD_UNITS, VECTOR_KINDS, Kind
from repository.catalogue.facets import UNCALIBRATED_FACET
from repository.studies.models import Study
from repository.studies.services import LISTED, versions_of

PUBLISHER = "EarShare"
_UNNAMED = "Unnamed authors"
_SPDX = re.compile(r"[A-Za-z0-9][A-Za-z0-9.+-]*")
_ACCESS = (
    "Needs an account. Rules decide what each researcher gets: the recordings, a reduced form, or "
    "differentially private answers."
)
_LATEX = {c: f"\\{c}" for c in "&%$#_"} | {
    "\\": r"\textbackslash{}",
    "{": r"\textbraceleft{}",
    "}": r"\textbraceright{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}
_CROISSANT_TERMS = """citeAs column extract field fileObject fileProperty fileSet format includes
    isLiveDataset jsonPath key md5 parentField path recordSet references regex repeated replace
    samplingRate separator source subField transform equivalentProperty""".split()  # noqa: SIM905
_CROISSANT_CONTEXT = {
    "@language": "en",
    "@vocab": "https://schema.org/",
    "sc": "https://schema.org/",
    "cr": "http://mlcommons.org/croissant/",
    "rai": "http://mlcommons.org/croissant/RAI/",
    "dct": "http://purl.org/dc/terms/",
    "conformsTo": "dct:conformsTo",
    "data": {"@id": "cr:data", "@type": "@json"},
    "examples": {"@id": "cr:examples", "@type": "@json"},
    "dataType": {"@id": "cr:dataType", "@type": "@vocab"},
} | {term: f"cr:{term}" for term in _CROISSANT_TERMS}


def study_url(study: Study, route: str = "study") -> str:
    return f"{settings.SITE_URL}{reverse(route, args=[study.slug])}"


def doi_url(study: Study) -> str:
    return study.doi and f"https://doi.org/{quote(study.doi)}"


def licence_url(study: Study) -> str:
    is_spdx = study.license != "unspecified" and _SPDX.fullmatch(study.license)
    return f"https://spdx.org/licenses/{study.license}.html" if is_spdx else ""


def citation(study: Study) -> str:
    authors = "; ".join(study.authors) or _UNNAMED
    work = f"{study.title} (Version {study.version}) [Data set]"
    return f"{authors} ({_year(study)}). {work}. {PUBLISHER}. {doi_url(study) or study_url(study)}"


def bibtex(study: Study) -> str:
    def literal(text: str) -> str:
        return "{" + "".join(_LATEX.get(c, c) for c in " ".join(text.split())) + "}"

    fields = {
        "author": " and ".join(map(literal, study.authors)),
        "title": literal(study.title),
        "year": _year(study),
        "version": study.version,
        "publisher": PUBLISHER,
        "doi": quote(study.doi, safe="/():;"),
        "url": study_url(study),
    }
    lines = [f"  {name} = {{{value}}}," for name, value in fields.items() if value]
    return "\n".join([f"@misc{{{study.slug},", *lines, "}", ""])


def schema_org(study: Study) -> dict[str, Any]:
    variables = [
        {"@type": "PropertyValue", "name": kind, "unitText": unit}
        for kind, unit in _units(study).items()
    ]
    metadata = {
        "@context": "https://schema.org/",
        "@type": "Dataset",
        "@id": study_url(study),
        **_common_fields(study),
        "identifier": doi_url(study) or study_url(study),
        "measurementTechnique": study.methods,
        "variableMeasured": variables,
        "isAccessibleForFree": True,
        "conditionsOfAccess": _ACCESS,
        "includedInDataCatalog": {
            "@type": "DataCatalog",
            "name": PUBLISHER,
            "url": settings.SITE_URL,
        },
    }
    return {name: value for name, value in metadata.items() if value}


def croissant(study: Study) -> dict[str, Any]:
    """Describe a CSV checkout in Croissant: as "live", since each recipient's hashes differ."""
    archive = {
        "@type": "cr:FileObject",
        "@id": "checkout",
        "name": "checkout",
        "description": _ACCESS,
        "contentUrl": f"{study_url(study, 'new-checkout')}?format=csv",
        "encodingFormat": "application/zip",
    }
    kinds = {kind: unit for kind, unit in _units(study).items() if kind in VECTOR_KINDS}
    files = [
        {
            "@type": "cr:FileSet",
            "@id": f"{kind}-files",
            "name": f"{kind}-files",
            "containedIn": {"@id": "checkout"},
            "encodingFormat": "text/csv",
            "includes": f"{study.slug}_*_{kind}.csv",
        }
        for kind in kinds
    ]
    return {
        "@context": _CROISSANT_CONTEXT,
        "@type": "sc:Dataset",
        "conformsTo": "http://mlcommons.org/croissant/1.0",
        **_common_fields(study, "sc:"),
        "version": f"{study.version}.0.0",
        "citeAs": bibtex(study),
        "isLiveDataset": True,
        "distribution": [archive, *files],
        "recordSet": [_record_set(kind, unit) for kind, unit in kinds.items()],
    }


def _units(study: Study) -> dict[str, str]:
    arbitrary = set(study.facets.filter(name=UNCALIBRATED_FACET).values_list("value", flat=True))
    return {k: ARBITRARY_UNIT if k in arbitrary else STANDARD_UNITS[Kind(k)] for k in study.sensors}


def _record_set(kind: str, unit: str) -> dict[str, Any]:
    columns = {"time": "time (s)"} | {axis: f"{kind}_{axis} ({unit})" for axis in "xyz"}
    fields = [
        {
            "@type": "cr:Field",
            "@id": f"{kind}/{name}",
            "name": name,
            "dataType": "sc:Float",
            "source": {"fileSet": {"@id": f"{kind}-files"}, "extract": {"column": column}},
        }
        for name, column in columns.items()
    ]
    return {"@type": "cr:RecordSet", "@id": kind, "name": kind, "field": fields}


def datacite(study: Study) -> dict[str, Any]:
    """Describe the study in version 4.5 of the DataCite schema."""
    relations = [
        {
            "relatedIdentifier": other.doi or study_url(other),
            "relatedIdentifierType": "DOI" if other.doi else "URL",
            "relationType": "IsNewVersionOf"
            if other.version < study.version
            else "IsPreviousVersionOf",
        }
        for other in versions_of(study).filter(LISTED).exclude(pk=study.pk)
    ]
    rights = {"rights": study.license}
    if licence := licence_url(study):
        rights |= {
            "rightsUri": licence,
            "rightsIdentifier": study.license,
            "rightsIdentifierScheme": "SPDX",
        }
    texts = {"Abstract": _description(study), "Methods": study.methods}
    dates = {"Issued": f"{study.published_at:%Y-%m-%d}", "Available": study.embargo_until}
    metadata = {
        "schemaVersion": "http://datacite.org/schema/kernel-4",
        "doi": study.doi,
        "url": study_url(study),
        "types": {"resourceTypeGeneral": "Dataset", "resourceType": "Earable recordings"},
        "creators": [{"name": name} for name in dict.fromkeys(study.authors or [":unav"])],
        "titles": [{"title": study.title}],
        "publisher": {"name": PUBLISHER},
        "publicationYear": _year(study),
        "version": str(study.version),
        "subjects": [{"subject": word} for word in _keywords(study)],
        "dates": [{"date": str(day), "dateType": kind} for kind, day in dates.items() if day],
        "descriptions": [{"description": t, "descriptionType": k} for k, t in texts.items() if t],
        "rightsList": [rights] if study.license != "unspecified" else [],
        "relatedIdentifiers": relations,
    }
    return {name: value for name, value in metadata.items() if value}


def _common_fields(study: Study, prefix: str = "") -> dict[str, Any]:
    return {
        "name": study.title,
        "description": _description(study),
        "url": study_url(study),
        "version": str(study.version),
        "datePublished": f"{study.published_at:%Y-%m-%d}",
        "creator": [{"@type": f"{prefix}Person", "name": name} for name in study.authors],
        "publisher": {"@type": f"{prefix}Organization", "name": PUBLISHER},
        "license": licence_url(study) or study.license,
        "keywords": _keywords(study),
    }


def _description(study: Study) -> str:
    kind = "Simulated earable" if study.simulated else "Earable"
    facts = (
        f"{kind} recordings of {study.participant_count} participants: {', '.join(study.sensors)}."
    )
    return f"{study.description}\n\n{facts}".strip()


def _keywords(study: Study) -> list[str]:
    found = (facet.value for facet in study.facets.all() if facet.name in ("sensor", "label"))
    return list(dict.fromkeys(["earables", *["simulated"] * study.simulated, *sorted(found)]))


def _year(study: Study) -> str:
    return f"{study.published_at:%Y}"


@dataclass(frozen=True)
class Export:
    title: str
    content_type: str
    make: Callable[[Study], str | dict[str, Any]]


EXPORTS = {
    "citation.bib": Export("BibTeX", "text/plain; charset=utf-8", bibtex),
    "datacite.json": Export("DataCite", "application/json", datacite),
    "croissant.json": Export("Croissant", "application/ld+json", croissant),
    "schema.jsonld": Export("schema.org", "application/ld+json", schema_org),
}
