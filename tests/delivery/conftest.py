from tests.harness.rig import rig_fixture  # noqa: F401
