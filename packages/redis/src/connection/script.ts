import { createHash } from 'node:crypto';
import prelude from './prelude.lua';

/** A Lua script. Its source starts with `prelude.lua`, which parses the command. */
export class Script {
  readonly source: string;
  readonly digest: string;

  /**
   * Joins `parts` into one script. Each part can use the local variables of the parts before it.
   */
  constructor(...parts: string[]) {
    this.source = prelude + parts.join('');
    this.digest = createHash('sha1').update(this.source).digest('hex');
  }
}
