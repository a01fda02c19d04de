from pathlib import Path

from tests.support import finish, start


def test_layers_on_four_devices_give_what_one_gives_with_few_collectives():
    finish(start(Path(__file__).with_name("on_four_devices.py"), devices=4))
