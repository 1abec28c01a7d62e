from wayside_supervisor.messaging.inbox import Inbox, Letter
from wayside_supervisor.messaging.quota import Quota


def letter(box, size=1000, number=0):
    return Letter(box, "series", bytes([number]) * size)


def drained(inbox):
    return list(iter(inbox.get, None))


def test_boxes_get_equal_bytes_and_each_keeps_its_order():
    inbox = Inbox(1 << 24)
    for number in range(100):
        inbox.put(letter("large", 20_000, number))
    for number in range(100):
        inbox.put(letter("small", 1000, number))
    letters = drained(inbox)

    last_small = letters.index(letter("small", 1000, 99))
    assert 5 <= sum(one.box == "large" for one in letters[:last_small]) <= 9
    assert [one.payload[0] for one in letters if one.box == "large"] == list(range(100))
    assert inbox.bytes == 0


def test_newcomers_cannot_starve_a_backlog():
    inbox = Inbox(1 << 24)
    for number in range(3):
        inbox.put(letter("backlog", number=number))
    served = []
    for number in range(30):
        inbox.put(letter(f"box-{number}"))
        served.append(inbox.get().box)
    assert served.count("backlog") == 3


def test_a_flood_leaves_room_for_others_and_memory_is_bounded():
    inbox = Inbox(100_000)
    assert sum(inbox.put(letter("flood")) for _ in range(1000)) == 39
    assert sum(inbox.put(letter(f"box-{number}")) for number in range(1000)) == 40
    assert inbox.bytes <= 100_000


def test_a_resend_of_a_waiting_letter_is_not_queued_again():
    inbox = Inbox(1 << 20, unique=True)
    for number in (1, 2, 1):
        assert inbox.put(letter("b1", number=number))
    assert [one.payload[0] for one in drained(inbox)] == [1, 2]


def test_a_box_that_must_wait_is_passed_over_and_then_served():
    waits_s = [0.01]
    inbox = Inbox(1 << 20, lambda box: waits_s[0] if box == "a" else 0)
    inbox.put(letter("a"))
    inbox.put(letter("b"))
    assert [one.box for one in drained(inbox)] == ["b"]
    waits_s[0] = 0
    assert inbox.get(timeout_s=60).box == "a"


def test_a_quota_allows_its_burst_and_then_its_rate():
    now_s = [100.0]
    quota = Quota(per_s=2, burst=4, now_s=lambda: now_s[0])
    assert sum(quota.admit("a") for _ in range(10)) == 4
    assert (quota.wait_s("a"), quota.wait_s("b")) == (0.5, 0)
    now_s[0] += 1
    assert sum(quota.admit("a") for _ in range(10)) == 2
    now_s[0] += 1000
    assert sum(quota.admit("a") for _ in range(10)) == 4


def test_a_run_of_letters_costs_its_box_as_many_turns():
    inbox = Inbox(1 << 20)
    for box, number in [*(("busy", n) for n in range(6)), *(("other", n) for n in range(4))]:
        inbox.put(Letter(box, "series", bytes([number]) * 744))
    assert [letter.payload[0] for letter in inbox.get_run(3500)] == [0, 1, 2]
    assert [inbox.get().box for _ in range(2)] == ["other", "other"]
    assert inbox.bytes == 5000
