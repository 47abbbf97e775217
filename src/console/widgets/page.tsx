/** The frame of a page: where it is, its title, its actions, and the pages beside it. */
import type { ComponentChildren, JSX } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Scope } from '../api/identity.js';
import { isAllowed } from '../api/session.js';
import { addressBeside, addressOf, route } from '../router.js';

interface PageProps {
  title: string;
  /** The tenant or object that holds what the page shows. With `{}`, it is a tenant. */
  within?: Scope;
  /** The tenant or object whose pages are offered as tabs. */
  tabsOf?: Scope;
  summary?: string;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Page({ title, within, tabsOf, summary, actions, children }: PageProps): JSX.Element {
  const heading = useRef<HTMLHeadingElement>(null);
  // As after a real page load, the keyboard and the screen reader start from the title.
  useLayoutEffect(() => {
    document.title = `${title} · Shardwell`;
    heading.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [title]);
  return (
    <>
      <div class="heading">
        <div>
          {within && <Trail {...within} />}
          <h1 ref={heading} tabIndex={-1}>
            {title}
          </h1>
          {summary && <p class="muted">{summary}</p>}
        </div>
        <div class="actions">{actions}</div>
      </div>
      {tabsOf && <Tabs scope={tabsOf} />}
      {children}
    </>
  );
}

function Trail({ dir, object }: Scope): JSX.Element {
  return (
    <nav class="trail" aria-label="Breadcrumbs">
      <a href={addressOf('tenants')}>Tenants</a>
      {dir && <a href={addressOf('objects', { dir })}>{dir}</a>}
      {object && <a href={addressBeside('records')}>{object}</a>}
    </nav>
  );
}

function Tabs({ scope }: { scope: Scope }): JSX.Element {
  const labels = scope.object === undefined ? ['Objects'] : ['Records', 'Deleted', 'Schema'];
  if (isAllowed('rwx', scope)) labels.push('Backups');
  return (
    <nav class="tabs" aria-label="Views">
      {labels.map((label) => {
        const page = label.toLowerCase();
        return (
          <a key={page} href={addressOf(page, scope)} aria-current={page === route.value.page}>
            {label}
          </a>
        );
      })}
    </nav>
  );
}

export function Section({ title, children }: { title: string; children: ComponentChildren }): JSX.Element {
  return (
    <section class="stack" aria-label={title}>
      <h2>{title}</h2>
      {children}
    </section>
  );
}

export function Figures({ figures }: { figures: Readonly<Record<string, string>> }): JSX.Element {
  return (
    <dl class="figures">
      {Object.entries(figures).map(([name, figure]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{figure}</dd>
        </div>
      ))}
    </dl>
  );
}
