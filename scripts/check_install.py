"""Install the last commit as a wheel and from a git URL, and run the demo outside the checkout."""

import subprocess
import sys
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

URL = f"git+{Path(__file__).resolve().parents[1].as_uri()}"
# A data file that the demo does not read.
READ_REGISTRY = "from skspike.datasets._registry import registry; assert registry()"


def check(requirement, folder):
    """Install into a new environment, and run the demo in an empty folder."""
    print(f"\nInstalling {requirement}", flush=True)
    venv.create(folder / "venv", with_pip=True)
    commands = folder / "venv" / ("Scripts" if sys.platform == "win32" else "bin")
    work = folder / "work"
    work.mkdir()
    for program, *arguments in [
        ["python", "-m", "pip", "install", "--quiet", requirement],
        ["skspike", "demo"],
        ["python", "-c", READ_REGISTRY],
    ]:
        subprocess.run([commands / program, *arguments], cwd=work, check=True)
    if not any(work.rglob("*.png")):
        sys.exit("The demo wrote no figure.")


def main():
    with TemporaryDirectory() as name:
        folder = Path(name)
        build = ["pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, URL]
        subprocess.run([sys.executable, "-m", *build], check=True)
        (wheel,) = folder.glob("*.whl")
        check(wheel, folder / "wheel")
        check(URL, folder / "git")
    print("\nBoth installs run the demo.")


if __name__ == "__main__":
    main()
