import pytest

from relkin_ros.core.errors import SettingsError
from relkin_ros.pipeline.parameters import from_mapping
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.parameter_files import read_parameters, write_parameters

FLAT = "rate: 5\nrobots: [1, 010, no, Zoë]\n"
EXPECTED = Settings(rate=5.0, robots=("1", "010", "no", "Zoë"))


def section(node, text, indent="  "):
    lines = "".join(f"{indent * 2}{line}\n" for line in text.splitlines())
    return f"{node}:\n{indent}ros__parameters:\n{lines}"


def settings_in(tmp_path, content):
    file = tmp_path / "params.yaml"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return from_mapping(Settings, read_parameters(file))


@pytest.mark.parametrize(
    "content",
    [
        FLAT,
        FLAT.replace("\n", "\r\n").encode("utf-16"),
        FLAT.encode("cp1252"),
        section("/**", FLAT + "use_sim_time: true"),
        section("/**", FLAT, indent="\t"),
        section("/swarm/estimator", FLAT) + section("simulator", "seed: 3"),
        section("estimator", "rate: 5") + section("/**", FLAT.replace("5", "20")),
        section("my_node", FLAT),
        section("/**", FLAT) + section("camera", "exposure: 3"),
    ],
)
def test_parameters_as_people_save_them(tmp_path, content):
    assert settings_in(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("dimesion: 2", "did you mean 'dimension'"),
        ("rate: 5\nrate: 6", "line 2: .*'rate' is given twice"),
        ("rate: 5\nrobots: [a\n", "params.yaml, line 3"),
        ("rate: !!python/name:os.getcwd", "line 1"),
        ("dimension:=2", "name: value"),
        (section("/**", "rate: 5") + "dimension: 2", "'dimension' stands outside"),
        (section("estimator", "rate: 5") + section("imu_aggregator", "rate: 6"), "differ on rate"),
        ("\n", "is empty"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(SettingsError, match=message):
        settings_in(tmp_path, content)


def test_written_parameters_read_back(tmp_path):
    parameters = {"dimension": 2, "imu_topics": "", "accel_std": 1e-5}
    write_parameters(tmp_path / "out.yaml", parameters)
    assert from_mapping(Settings, read_parameters(tmp_path / "out.yaml")) == Settings(**parameters)
