// The server counts a call from its grant, but the call starts only when the reply has arrived and the
// event loop has got round to it. A call that started much later could crowd the calls after it, or
// start in a pause that another process began meanwhile. So a grant is fresh only for a short time.

/** For how many ms after its round trip a grant may still be used. */
const SLACK = 20;
/** How many earlier round trips a new one is compared with. */
const HISTORY = 4;

/** Decides for how long each grant stays fresh. */
export class Freshness {
  readonly #roundTrips: number[] = [];

  /**
   * For how many ms after its command was sent a grant may be used, given the time that its reply took.
   * A reply that is unusually slow is stale on arrival. But if all recent replies were slow, then slow
   * is usual. Refusing them all would stop a process that has a distant server, or is always busy.
   */
  limitFor(roundTrip: number): number {
    const recent = this.#roundTrips;
    const usual = recent.length > 0 ? Math.min(...recent) : 0;
    if (recent.push(roundTrip) > HISTORY) recent.shift();
    return Math.min(roundTrip, 2 * usual) + SLACK;
  }
}
