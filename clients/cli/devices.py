"""mtdoa devices"""

from service.printable import printable


def devices() -> None:
    """List the sound cards that --audio can read."""
    from service.ingest.sound_cards import sound_cards

    if not (cards := sound_cards()):
        raise ValueError("no sound card records: plug one in")
    print("number  channels  rate, Hz  name")
    for card in cards:
        name = printable(card.name) + (" (default)" if card.is_default else "")
        print(f"{card.number:>6}  {card.channels:>8}  {card.rate_hz:>8.0f}  {name}")
