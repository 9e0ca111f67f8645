import { createHash } from 'node:crypto';
import prelude from './prelude.lua';

/** A Lua script that follows the conventions of `prelude.lua`. */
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
