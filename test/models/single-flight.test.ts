import { AsyncSingleFlight } from '@asyncex/lazy';
import { checkModel } from './harness/check.js';
import { Model } from './harness/model.js';

class SingleFlightModel extends Model {
  flights = new Map();
  flightCount = 0;

  get size() {
    return this.flights.size;
  }

  forget(id) {
    return this.flights.delete(id);
  }

  run(id, fn, options) {
    const isNew = !this.flights.has(id);
    const flight = this.flights.get(id) ?? {
      line: this.flightCount++,
      controller: new AbortController(),
    };
    const hasCallers = () => this.inLine(flight.line).length > 0;
    const land = () => this.flights.get(id) === flight && this.flights.delete(id);
    const onLeave = () => {
      if (hasCallers()) return;
      land();
      flight.controller.abort();
    };
    const request = { line: flight.line, canGo: () => !!flight.finish, go: () => flight.finish() };
    const outcome = this.ask({ ...request, onLeave }, options);
    if (isNew && hasCallers()) {
      this.flights.set(id, flight);
      const end = (finish) => {
        flight.finish = finish;
        land();
        this.serve();
      };
      (async () => fn(flight.controller.signal))().then(
        (value) => end(() => value),
        (error) =>
          end(() => {
            throw error;
          }),
      );
    }
    return outcome;
  }
}

const withCalls = (flights) => Object.assign(flights, { calls: [] });

checkModel('AsyncSingleFlight', {
  product: (options) => withCalls(new AsyncSingleFlight(options)),
  model: (settings) => withCalls(new SingleFlightModel(settings)),
  observe: ({ size, calls }) => [size, calls.map(({ signal }) => signal.aborted)],
  actions: {
    run: {
      weight: 10,
      run(flights, pick) {
        const kind = pick.of('pends', 'pends', 'pends', 'returns', 'throws');
        const fn = (signal) => {
          const call = { id: flights.calls.length, signal };
          flights.calls.push(call);
          if (kind === 'returns') return `value ${call.id}`;
          if (kind === 'throws') throw `error ${call.id}`;
          return new Promise((resolve, reject) => Object.assign(call, { resolve, reject }));
        };
        return flights.run(pick.of('a', 'a', NaN, undefined), fn, pick.options());
      },
    },
    forget: (flights, pick) => flights.forget(pick.of('a', NaN, 'never run')),
    settle: {
      weight: 3,
      run({ calls }, pick) {
        const call = pick.recent(calls, 'call');
        const how = pick.of('resolve', 'reject');
        call?.[how]?.(`${how} ${call.id}`);
      },
    },
  },
});
