// The server counts a rate-limited call from the moment when it allows (grants) the call. But the
// call starts only when the reply has arrived and the event loop has handled it. A call that
// started much later could bunch up with later calls, or start during a pause that another process
// has begun since. So a grant may be used only for a short time, while it is fresh.

/**
 * When the server allows a call, the call must start within this many ms of the reply's arrival. An
 * unusually slow reply leaves less time.
 */
const SLACK = 20;
/** How many earlier round trips a new one is compared with. */
const HISTORY = 4;

/** Decides for how long the server's permission to start a call (a grant) stays usable. */
export class Freshness {
  readonly #roundTrips: number[] = [];

  /**
   * Returns for how many ms the calls that a reply allows may still start, counted from when the
   * command was sent. If the reply was unusually slow, that time has already passed. But if all
   * recent replies were slow, we accept that as normal. Otherwise a process with a distant server,
   * or a process that is always busy, could never make a call.
   */
  limitFor(roundTrip: number): number {
    const recent = this.#roundTrips;
    const usual = recent.length > 0 ? Math.min(...recent) : 0;
    if (recent.push(roundTrip) > HISTORY) recent.shift();
    return Math.min(roundTrip, 2 * usual) + SLACK;
  }
}
