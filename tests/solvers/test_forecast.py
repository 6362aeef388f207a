from fdmc_agents.policies.forecasts.linear import Forecaster
from fdmc_gym.channel.fading import FADING_MODELS
from helpers import TINY, make


def test_another_fading_model_under_the_same_name_gets_its_own_curves(monkeypatch):
    keywords = TINY | {"report_error_db": -3}
    observation = make(**keywords).reset(seed=0)[0]

    def estimate(name, model):
        monkeypatch.setitem(FADING_MODELS, name, FADING_MODELS[model])
        forecaster = Forecaster(make(fading=name, **keywords).scenario)
        return forecaster.act(observation, None)[0]

    before, after = estimate("mine", "rayleigh"), estimate("mine", "none")
    assert (after == estimate("fresh", "none")).all() and (after != before).any()
