import type { ComponentChildren } from 'preact';

interface Props {
  title: string;
  note?: ComponentChildren;
  tools?: ComponentChildren;
  children: ComponentChildren;
}

export const Card = ({ title, note, tools, children }: Props) => (
  <section class="card" aria-label={title}>
    <header>
      <h2>{title}</h2>
      <span class="note">{note}</span>
      {tools && <div class="tools">{tools}</div>}
    </header>
    {children}
  </section>
);

export const Empty = ({ children }: { children: ComponentChildren }) => <p class="empty">{children}</p>;

/** Pairs of a term and its value. Those without a value are left out. */
export const Facts = ({ facts }: { facts: [string, ComponentChildren][] }) => (
  <dl class="facts">
    {facts
      .filter(([, value]) => value != null)
      .map(([term, value]) => (
        <div key={term}>
          <dt>{term}</dt>
          <dd>{value}</dd>
        </div>
      ))}
  </dl>
);
