from typing import Annotated

import typer

from . import options

app = typer.Typer(help="Data to try somnedge on.", no_args_is_help=True)


@app.command()
def simulate(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="spo2.")],
    out: options.Out,
    nights: Annotated[int, typer.Option(metavar="N", min=1, max=1000, help="Each is another person.")] = 8,
    hours: Annotated[float, typer.Option(metavar="H", min=0.02, max=336, help="Of each night.")] = 8,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same nights.")] = 0,
) -> None:
    """Write simulated, labelled nights. They prove plumbing, never accuracy."""
    from ..common.errors import check_choice
    from ..common.files import write_outputs
    from ..recordings.simulate import simulated_folder

    check_choice("KIND", kind, ["spo2"])
    write_outputs(out, "the simulated nights", simulated_folder(seed, nights, hours))
    print(f"Wrote {nights} simulated nights of {hours:g} h in {out}")
