import click

from petc_master.cli.options import print_table, say


@click.command("cache")
@click.option("--clear", is_flag=True, help="Remove it all. Do so only while no run is going.")
def command(clear: bool) -> None:
    """Show where the cache is and how large, or clear it."""
    from petc_master.cache import CONTENTS, clear_cache, size_of
    from petc_master.locations import cache_root

    sizes = {purpose: size_of(purpose) for purpose in CONTENTS}
    total = _in_words(sum(sizes.values()))
    if clear:
        clear_cache()
        say(f"Removed {total} from {cache_root()}")
        return
    rows = [(purpose, _in_words(size), CONTENTS[purpose]) for purpose, size in sizes.items()]
    print_table(("folder", "size", "holds"), rows)
    say(f"\n{total} in {cache_root()}. `cosim cache --clear` removes it; it is made anew on use.")


def _in_words(size: int) -> str:
    for unit, step in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= step:
            return f"{size / step:.1f} {unit}"
    return f"{size} B"
