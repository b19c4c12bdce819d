from pathlib import Path
from typing import Annotated

import typer

from .. import options
from ..terminal import print_json, print_table, progress_bar

app = typer.Typer(help="Data to try somnedge on: public files, and simulated nights.", no_args_is_help=True)


@app.command("list")
def list_downloads(as_json: options.Json = False) -> None:
    """List what `data get` can download."""
    from ...recordings.datasets.downloads import DOWNLOADS

    if as_json:
        shown = ("holds", "megabytes", "licence", "credit", "address", "checked_by")
        print_json([{"name": name} | {key: getattr(each, key) for key in shown} for name, each in DOWNLOADS.items()])
        return
    rows = ([name, each.holds, each.licence, each.megabytes] for name, each in DOWNLOADS.items())
    print_table("`somnedge data get NAME` downloads:", ["name", "holds", "licence", "about MB"], rows, text_columns=3)
    by_hand = ", ".join(name for name, each in DOWNLOADS.items() if each.by_hand)
    print(f"For {by_hand} it says how to download by hand, and checks the files.")


@app.command()
def get(
    name: Annotated[str, typer.Argument(metavar="NAME", help="One that `data list` shows.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default, data/NAME.")] = None,
    mirror: Annotated[str | None, typer.Option(metavar="URL", help="Another address of the same files.")] = None,
    nights: Annotated[int | None, typer.Option(metavar="N", min=1, help="Download only the first N nights.")] = None,
) -> None:
    """Download public files, and check each against its checksum. The same command resumes."""
    from ...common.errors import check_choice
    from ...recordings.datasets.downloads import DOWNLOADS
    from ...recordings.datasets.fetching import fetch

    check_choice("NAME", name, DOWNLOADS)
    download, folder = DOWNLOADS[name], out or Path("data", name)
    print(f"{download.holds}: about {download.megabytes:,} MB in all.\nLicence: {download.licence}.")
    print(f"Credit: {download.credit}.\nChecksums: {download.checked_by}.", flush=True)
    with progress_bar() as progress:
        paths = fetch(download, folder, mirror, progress, nights)
    print(f"{len(paths)} files are in {folder}, and passed their checks.")


@app.command()
def simulate(
    kind: Annotated[
        str, typer.Argument(metavar="spo2|ppg|psg", help="Oximetry, pulse waves, or full studies (19 MB an hour).")
    ],
    out: options.Out,
    nights: Annotated[int, typer.Option(metavar="N", min=1, max=1000, help="How many, each of another person.")] = 8,
    hours: Annotated[float, typer.Option(metavar="H", min=0.02, max=336, help="The length of each night.")] = 8,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same nights.")] = 0,
) -> None:
    """Write simulated, labelled nights. They are for trying commands, and say nothing of accuracy."""
    from ...common.errors import check_choice
    from ...common.outputs import write_outputs
    from ...recordings.simulation.spo2 import simulated_folder
    from ...scoring.wording import counted

    check_choice("KIND", kind, ["spo2", "ppg", "psg"])
    if kind == "spo2":
        write_outputs(out, "the simulated nights", simulated_folder(seed, nights, hours))
    else:
        from ...recordings.simulation import heartbeats as pulses
        from ...recordings.simulation import study_files as studies

        with progress_bar() as progress:
            (pulses if kind == "ppg" else studies).write_simulated(out, seed, nights, hours, progress)
    print(f"Wrote {counted(nights, 'simulated night')} of {hours:g} h in {out}")
