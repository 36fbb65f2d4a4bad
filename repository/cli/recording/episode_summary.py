"""The summary of a finished episode, as text and as JSON."""

from collectors.recorder.journal_to_recording import ConnectionReport
from collectors.recorder.save_episode import SavedEpisode
from repository.cli.output import counted


def episode_json(episode: SavedEpisode) -> dict[str, object]:
    paths = {"file": episode.path, "unreduced": episode.unreduced, "packets": episode.kept_packets}
    return {name: path and str(path) for name, path in paths.items()} | {
        "participant": episode.participant,
        "duration_s": episode.duration_s,
        "labels": episode.labels,
        "connections": [report.to_json() for report in episode.connections],
    }


def episode_lines(episode: SavedEpisode) -> str:
    lines = [f"Saved {episode.path}: {episode.duration_s:,.1f} s"] if episode.path else []
    lines += [f"  {_connection_summary(report)}" for report in episode.connections]
    lines += [
        f"  Warning: device {report.device + 1}: {warning}"
        for report in episode.connections
        for warning in report.warnings
    ]
    if episode.unreduced:
        rest = "" if episode.path else "Nothing of the episode remains once reduced. "
        lines.append(f"  {rest}As recorded, with any speech: {episode.unreduced}")
    if episode.kept_packets:
        lines.append(f"  Some packets could not be read, so all are kept: {episode.kept_packets}")
    return "\n".join(lines)


def _connection_summary(report: ConnectionReport) -> str:
    found = []
    for name, samples in report.samples.items():
        found.append(f"{name} {counted(samples, 'sample')}")
        if (lost := report.lost[name]) or report.exact:
            about = "" if report.exact else "about "
            found[-1] += f", {about}{lost:,} lost ({lost / (lost + samples):.1%})"
    counts = {"repeated packet": report.repeated, "unreadable packet": report.unreadable}
    found += [counted(n, noun) for noun, n in (counts | {"break": report.breaks}).items() if n]
    return f"Device {report.device + 1} ({report.driver}): {'; '.join(found) or 'no samples'}"
