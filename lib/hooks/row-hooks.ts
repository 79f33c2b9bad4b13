import { ConnectionLock } from '../connection/lock';
import { ConnectionState } from '../connection/state';
import { RowkitError, type Place } from '../errors';
import type { Column } from '../schema/column';
import { inflateInto } from '../schema/inflate';
import type { StoredRow } from '../schema/table';
import type { RowDraft } from '../writes/core/draft';
import type { HookDeclaration, HookKind } from './declare';
import { RowView } from './row-view';
import type { ChangeContext, Next } from './types';

export interface Hook extends HookDeclaration {
  columns: Column[];
}

const MAX_DEPTH = 64;

/** A flag that a rollback can set without keeping the row alive until its transaction ends. */
function undoable(): { undone: boolean; undo: () => void } {
  const state = { undone: false, undo: (): void => void (state.undone = true) };
  return state;
}

/** Runs the hooks of one row's update, each awaited before the next starts. */
export class RowHooks {
  private old: RowView;
  /** The row as the caller's write would leave it. */
  private readonly proposed: RowView;
  /** The columns that the caller assigned, and those of them that it changes. Only the latter start hooks. */
  private readonly given: Column[];
  private readonly triggers: Set<Column>;
  private readonly assignedByHooks = new Set<Column>();
  private stored: StoredRow | undefined;
  private isWrapped = false;
  private readonly outcome = undoable();

  constructor(
    private readonly draft: RowDraft,
    private readonly hooks: readonly Hook[],
    private readonly apply: () => Promise<StoredRow | undefined>,
  ) {
    this.old = new RowView(draft, draft.before?.values ?? {}, 'old');
    this.proposed = new RowView(draft, draft.values, 'proposed');
    this.given = [...draft.assignments.keys()];
    this.triggers = new Set(this.given.filter((column) => this.proposed.differs(this.old, column)));
  }

  async run(): Promise<void> {
    for (const hook of this.of('before')) {
      const now = this.dueView(hook);
      if (!now) continue;
      const assigned = this.draft.watch();
      await this.call(hook, now, this.proposed);
      await this.absorb(hook, assigned());
    }
    await this.around(this.of('around'));
    if (this.stored) await this.after(this.stored);
  }

  private of(kind: HookKind): Hook[] {
    return this.hooks.filter((hook) => hook.kind === kind);
  }

  private place({ property }: Hook): Place {
    return { entity: this.draft.rowClass.metadata.name, property };
  }

  /** The row as it would be written now, if that still changes what `hook` watches. */
  private dueView(hook: Hook): RowView | undefined {
    const watched = hook.columns.filter((column) => this.triggers.has(column));
    if (watched.length === 0) return undefined;
    const now =
      this.assignedByHooks.size === 0 ? this.proposed : new RowView(this.draft, this.draft.values, 'proposed');
    return watched.some((column) => now.differs(this.old, column)) ? now : undefined;
  }

  private async absorb(hook: Hook, assigned: Map<Column, unknown>): Promise<void> {
    const { draft } = this;
    await draft.write.transaction.confirm();
    const overruled = [...assigned.keys()].filter(
      (column) => hook.overrideArgs === false && !draft.saved && this.given.includes(column),
    );
    for (const [column, value] of assigned) {
      if (overruled.includes(column)) continue;
      draft.adopt(column, value);
      this.assignedByHooks.add(column);
    }
    if (overruled.length > 0) draft.show(overruled, draft.values);
    if (assigned.size > 0) await draft.settle();
  }

  private async around([hook, ...inner]: readonly Hook[]): Promise<void> {
    if (!hook) return this.write();
    const now = this.dueView(hook);
    if (!now) return this.around(inner);

    this.isWrapped = true;
    const assigned = this.draft.watch();
    let [proceeding, returned]: [Promise<void> | undefined, boolean] = [undefined, false];
    const notCalled = (): RowkitError =>
      new RowkitError(
        'NEXT_NOT_CALLED',
        this.place(hook),
        'An around hook returned without having called next(), so nothing was written. Await next(), or throw to refuse the change.',
      );
    const proceed: Next = () => {
      if (!proceeding && returned) return Promise.reject(notCalled());
      proceeding ??= ConnectionState.of(this.draft.write.runner).withLock(async () => {
        await this.absorb(hook, assigned());
        await this.around(inner);
      });
      // The failure is rethrown below, whether or not the hook looks at it.
      proceeding.catch(() => undefined);
      return proceeding;
    };
    await this.call(
      hook,
      now,
      this.proposed,
      (lock) => () => lock.enter(proceed),
      () => (returned = true),
    );
    await (proceeding ?? Promise.reject(notCalled()));
    if (this.outcome.undone) {
      throw new RowkitError(
        'NEXT_NOT_CALLED',
        this.place(hook),
        'An around hook rolled back its call of next() and carried on, so nothing was written. Let the error through.',
      );
    }
    await this.draft.write.transaction.confirm();
  }

  private async write(): Promise<void> {
    const { draft } = this;
    const { before } = draft;
    this.stored = await this.apply();
    if (this.isWrapped) draft.write.transaction.onRollback(this.outcome.undo);
    // Should a hook save the entity again, it must not write back the version and the update date that it had.
    const moved = draft.rowClass.columns.filter(({ isAutomatic }) => isAutomatic);
    if (this.stored && moved.length > 0) draft.show(moved, this.stored.values);
    if (draft.before && draft.before !== before) this.old = new RowView(draft, draft.before.values, 'old', this.old);
  }

  private async after(stored: StoredRow): Promise<void> {
    const { draft } = this;
    const now = new RowView(draft, stored.values, 'stored');
    const starts = (column: Column): boolean =>
      this.triggers.has(column) ||
      (!this.assignedByHooks.has(column) && (column.isAutomatic || this.given.includes(column)));
    const due = this.of('after').filter(({ columns }) =>
      columns.some((column) => starts(column) && now.differs(this.old, column)),
    );
    if (due.length > 0 && draft.entity !== draft.own) {
      const stale = draft.rowClass.columns.filter(
        (column) => !column.metadata.isVirtual && now.differs(this.proposed, column),
      );
      inflateInto(draft.entity, draft.table, stored.values, stale, draft.write.transaction);
    }
    for (const hook of due.reverse()) {
      await this.call(hook, now, now);
      await draft.write.transaction.confirm();
    }
  }

  private async call(
    hook: Hook,
    now: RowView,
    snapshot: RowView,
    next?: (lock: ConnectionLock) => Next,
    returned?: () => void,
  ): Promise<void> {
    const { draft, old } = this;
    const { write } = draft;
    if ((ConnectionLock.current()?.hookDepth ?? 0) >= MAX_DEPTH) {
      throw new RowkitError(
        'HOOK_RECURSION',
        this.place(hook),
        `Hooks have started each other ${MAX_DEPTH} times over, so the write was undone. Make one of them stop when there is nothing left to do.`,
      );
    }
    const args = [
      old.property(hook.property, hook.columns),
      now.property(hook.property, hook.columns),
      this.context(hook, snapshot),
    ];
    await ConnectionState.of(write.runner).withLock(async (lock) => {
      lock.hookDepth++;
      try {
        await ConnectionState.of(write.runner).unlessStarved(
          hook.call(draft.entity, next ? [next(lock), ...args] : args),
        );
      } finally {
        returned?.();
      }
    });
  }

  private context(hook: Hook, snapshot: RowView): ChangeContext {
    const { draft, old } = this;
    const { manager, transaction, runner } = draft.write;
    let changes: ChangeContext['changes'] | undefined;
    const listChanges = (): ChangeContext['changes'] => {
      const changed = draft.rowClass.columns.filter(
        (column) => (!column.isAutomatic || this.given.includes(column)) && snapshot.differs(old, column),
      );
      const entries = changed.map(
        (column) => [column.property, { from: old.value(column), to: snapshot.value(column) }] as const,
      );
      const own = {
        from: old.property(hook.property, hook.columns),
        to: snapshot.property(hook.property, hook.columns),
      };
      return { ...Object.fromEntries(entries), [hook.property]: own };
    };
    return {
      entity: draft.entity,
      manager,
      property: hook.property,
      get changes(): ChangeContext['changes'] {
        return (changes ??= listChanges());
      },
      afterCommit: (callback): void => {
        if (typeof callback !== 'function' || ConnectionState.of(runner).knownTransaction !== transaction) {
          throw new RowkitError(
            'INVALID_ARGUMENT',
            this.place(hook),
            'afterCommit takes a function, and only while the write is under way. Call it before the hook returns.',
          );
        }
        transaction.afterCommit(callback);
      },
    };
  }
}
