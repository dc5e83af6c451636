"""The node settings that go with every program, by their paths below the device."""

from __future__ import annotations

from labdriver.backends.hdawg.profile import HdawgProfile

Settings = dict[str, float]

SAMPLE_CLOCK = "system/clocks/sampleclock/freq"
SAMPLE_CLOCK_STATUS = "system/clocks/sampleclock/status"

_MARKER_SOURCES = (4, 6)
_ALWAYS_LOW = 18
_RISING_EDGE = 1


def standing(profile: HdawgProfile) -> Settings:
    """Independent cores that play their samples as they are. The sample clock is set apart."""
    together = {channel.core for channel in profile.channels if len(profile.channels) > 1}
    settings: Settings = {"system/awg/channelgrouping": 0, "system/synchronization/source": 0}
    for core in range(profile.cores):
        settings[f"awgs/{core}/synchronization/enable"] = int(core in together)
    for channel in profile.channels:
        awg = f"awgs/{channel.core}"
        settings |= {f"{awg}/single": 1, f"{awg}/time": 0}
        if profile.trigger == "external":
            settings[f"{awg}/auxtriggers/0/channel"] = profile.trigger_input - 1
            settings[f"{awg}/auxtriggers/0/slope"] = _RISING_EDGE
        for side in (0, 1):
            settings |= {
                f"{awg}/outputs/{side}/modulation/mode": 0,
                f"{awg}/outputs/{side}/gains/{side}": 1.0,
                f"{awg}/outputs/{side}/gains/{1 - side}": 0.0,
                f"sigouts/{2 * channel.core + side}/direct": 0,
                f"sigouts/{2 * channel.core + side}/range": channel.range,
            }
    return settings


def outputs_on(profile: HdawgProfile) -> Settings:
    settings: Settings = {}
    for output in _outputs(profile):
        settings[f"triggers/out/{output}/source"] = _MARKER_SOURCES[output % 2]
        settings[f"sigouts/{output}/on"] = 1
    return settings


def outputs_settled(profile: HdawgProfile) -> Settings:
    return {f"sigouts/{output}/busy": 0 for output in _outputs(profile)}


def everything_off(profile: HdawgProfile) -> Settings:
    """A Mark output has no switch, so the profile's are tied low."""
    return {
        **{f"sigouts/{output}/on": 0 for output in range(2 * profile.cores)},
        **{f"awgs/{core}/enable": 0 for core in range(profile.cores)},
        **{f"triggers/out/{output}/source": _ALWAYS_LOW for output in _outputs(profile)},
    }


def _outputs(profile: HdawgProfile) -> list[int]:
    return [2 * channel.core + side for channel in profile.channels for side in (0, 1)]
