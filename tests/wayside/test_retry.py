from wayside.protocol.retry import Backoff


def test_the_wait_doubles_up_to_its_limit_and_starts_again():
    backoff = Backoff(0.5, 3)
    assert [backoff.fail() for _ in range(5)] == [0.5, 1, 2, 3, 3]
    backoff.reset()
    assert backoff.wait_s == 0.5
    assert Backoff(0.5, 3, failures=10**6).wait_s == 3
