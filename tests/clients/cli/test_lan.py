from clients.cli import lan
from service.settings import load_settings


def test_it_listens_everywhere_with_a_new_token_or_the_users_own():
    (first, token), (_, other) = (lan.opened(load_settings({"http": "8123"}, environ={})) for _ in range(2))
    assert (first.http, first.token.get_secret_value()) == ("0.0.0.0:8123", token) and len(
        {token, other}
    ) == 2
    own, token = lan.opened(load_settings({"http": "192.0.2.7:80"}, environ={"MTDOA_TOKEN": "mine"}))
    assert (own.http, own.token.get_secret_value(), token) == ("192.0.2.7:80", "mine", None)


def test_the_printed_address_is_one_that_a_phone_can_open():
    assert lan.addresses("http://192.0.2.7:80", None) == ["http://192.0.2.7:80/"]
    found = lan.addresses("http://0.0.0.0:8123", "abc")
    assert found and all(
        each.endswith(":8123/#token=abc") and "//0." not in each and "//127." not in each for each in found
    )
