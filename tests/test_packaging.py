from configparser import ConfigParser

from helpers import ROOT


def test_the_wheel_lists_every_package():
    # An editable install finds a folder that the list leaves out, so no other test would notice.
    config = ConfigParser()
    config.read(ROOT / "setup.cfg")
    packages = {
        ".".join([name, *path.parent.relative_to(ROOT / folder).parts])
        for name, folder in (("fdmc_gym", "fdmc_gym"), ("fdmc_agents", "agents"))
        for path in (ROOT / folder).rglob("*.py")
    }
    assert set(config["options"]["packages"].split()) == packages


def test_no_folder_has_over_15_source_files():
    folders = [path.parent for top in ("fdmc_gym", "agents") for path in (ROOT / top).rglob("*.py")]
    assert {folder for folder in folders if folders.count(folder) > 15} == set()
