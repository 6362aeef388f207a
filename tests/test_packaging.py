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
