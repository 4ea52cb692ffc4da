"""Write the table of files that skspike.datasets.fetch_ground_truth downloads.

    python scripts/make_ground_truth_registry.py SOURCES.json

SOURCES.json maps each neuron's name, such as DS09_02, to its "path" in the public repository,
its "sha256" and its "indicator".
"""

import argparse
import json
from itertools import groupby
from pathlib import Path, PurePosixPath

from skspike.datasets._registry import COMMIT, REPOSITORY

TABLE = Path(__file__).resolve().parents[1] / "skspike" / "datasets" / "ground_truth.toml"


def dataset_lines(dataset, sources):
    paths = {name: PurePosixPath(source["path"]) for name, source in sources.items()}
    (folder,) = {path.parent for path in paths.values()}
    (indicator,) = {source["indicator"] for source in sources.values()}
    yield from ("", f"[{dataset}]", f'indicator = "{indicator}"', f'folder = "{folder}"')
    yield "neurons = ["
    for name, source in sources.items():
        yield f"    {json.dumps([name.split('_')[1], source['sha256'], paths[name].name])},"
    yield "]"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sources", type=Path)
    sources = json.loads(parser.parse_args().sources.read_text(encoding="utf-8"))
    lines = [
        f"# Written by scripts/{Path(__file__).name}.",
        f"# Files of {REPOSITORY} on GitHub, at commit {COMMIT}.",
        "# Each neuron is its number, its SHA-256 and its file.",
    ]
    for dataset, names in groupby(sorted(sources), key=lambda name: name.split("_")[0]):
        lines += dataset_lines(dataset, {name: sources[name] for name in names})
    TABLE.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
