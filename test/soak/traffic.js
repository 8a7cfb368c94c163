/** Starts streams, and judges how each end of each one finishes. */
export class Traffic {
  started = 0;
  completed = 0;
  checkedBytes = 0;
  /** By code: failures that a kill explains. */
  excused = {};
  /** By id: the ends that have still to report. */
  open = new Map();
  #fail;

  constructor(members, fail) {
    this.#fail = fail;
    for (const member of members) {
      member.on('accepted', ({ id }) => this.open.get(id)?.waiting.add(member));
      member.on('outcome', (outcome) => this.#judge(member, outcome));
    }
  }

  start(caller, service) {
    const id = ++this.started;
    this.open.set(id, { caller, service, waiting: new Set([caller]), killed: false });
    caller.tell({ kind: 'dial', id, address: service.address });
  }

  noteKill(member) {
    for (const [id, stream] of this.open) {
      if (stream.caller !== member && stream.service !== member) continue;
      stream.killed = true;
      this.#settle(id, member);
    }
  }

  #judge(member, { id, side, bytes = 0, error }) {
    const stream = this.open.get(id);
    this.checkedBytes += bytes;
    // One that is no longer listed was accepted after its caller had been killed.
    const killed = stream?.killed ?? true;
    if (!error) this.completed += Number(side === 'caller');
    else if (killed && error.name === 'MeshError') this.excused[error.code] = (this.excused[error.code] ?? 0) + 1;
    else {
      const ends = `${stream?.caller.name} to ${stream?.service.name}, ${killed ? 'one' : 'neither'} killed`;
      this.#fail(`stream ${id} (${ends}) failed at the ${side}: ${error.code} ${error.message}`);
    }
    if (stream) this.#settle(id, member);
  }

  #settle(id, member) {
    const { waiting } = this.open.get(id);
    waiting.delete(member);
    if (waiting.size === 0) this.open.delete(id);
  }
}
