// The server counts a call from the moment of its grant. But the call starts only when the reply
// has arrived and the event loop has handled it. A call that started much later could bunch up with
// later calls, or start during a pause that another process has begun since. So a grant may be used
// only for a short time, while it is fresh.

/**
 * For how many ms after its reply arrives a grant may still be used, unless that reply was
 * unusually slow.
 */
const SLACK = 20;
/** How many earlier round trips a new one is compared with. */
const HISTORY = 4;

/** Decides for how long each grant stays fresh. */
export class Freshness {
  readonly #roundTrips: number[] = [];

  /**
   * For how many ms after its command was sent a grant may be used, given how long the reply took.
   * A reply that is unusually slow is already stale when it arrives. But if all recent replies were
   * slow, we accept that as normal. Otherwise a process with a distant server, or one that is
   * always busy, could never make a call.
   */
  limitFor(roundTrip: number): number {
    const recent = this.#roundTrips;
    const usual = recent.length > 0 ? Math.min(...recent) : 0;
    if (recent.push(roundTrip) > HISTORY) recent.shift();
    return Math.min(roundTrip, 2 * usual) + SLACK;
  }
}
