import asyncio

from app.api.turnstile import Turnstile


def test_requests_that_hang_hold_up_no_other_and_places_are_not_multiplied():
    async def scene():
        turnstile, never, inside, crowds = Turnstile(), asyncio.Event(), set(), []

        async def request(name, work):
            async with turnstile.turn():
                inside.add(name)
                await work()
                crowds.append(len(inside))
                inside.remove(name)

        hanging = [asyncio.create_task(request(f"slow {number}", never.wait)) for number in range(4)]
        await asyncio.wait_for(asyncio.create_task(request("quick", lambda: asyncio.sleep(0))), 30)
        assert crowds == [5]
        never.set()
        await asyncio.gather(*hanging)
        crowds.clear()
        await asyncio.gather(*(request(number, lambda: asyncio.sleep(0)) for number in range(6)))
        assert crowds[0] == 2

    asyncio.run(scene())
