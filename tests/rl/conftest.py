from fdmc_agents.runtime.libraries import has_extra

collect_ignore_glob = [] if has_extra("rl") else ["test_*.py"]
