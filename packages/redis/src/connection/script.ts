import { createHash } from 'node:crypto';
import prelude from './prelude.lua';

/** A Lua script that follows the conventions of `prelude.lua`. */
export class Script {
  readonly source: string;
  readonly digest: string;

  constructor(body: string) {
    this.source = prelude + body;
    this.digest = createHash('sha1').update(this.source).digest('hex');
  }
}
