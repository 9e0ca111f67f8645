// A rate-limited call starts only when the server's reply has arrived and the event loop has
// handled it. A call that started much later could start during a pause that another process has
// begun since, and the server would have to keep its part of the limit from others for all that
// time. So the server's permission (a grant) may be used only for a short time, while it is fresh.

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
  /** The usual round trip in ms, which is the quickest of the recent ones. It is 0 at first. */
  lag: number = 0;

  /** The most that `limitFor` can return for the next reply. */
  get patience(): number {
    return 2 * this.lag + SLACK;
  }

  /**
   * Returns for how many ms the calls that a reply allows may still start, counted from when the
   * command was sent. If the reply was unusually slow, that time has already passed. But if all
   * recent replies were slow, we accept that as normal. Otherwise a process with a distant server,
   * or a process that is always busy, could never make a call.
   */
  limitFor(roundTrip: number): number {
    const limit = Math.min(roundTrip + SLACK, this.patience);
    if (this.#roundTrips.push(roundTrip) > HISTORY) this.#roundTrips.shift();
    this.lag = Math.min(...this.#roundTrips);
    return limit;
  }
}
