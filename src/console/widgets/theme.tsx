import type { JSX } from 'preact';

const THEME_KEY = 'shardwell-theme';

export function applyKeptTheme(): void {
  document.documentElement.dataset.theme = localStorage.getItem(THEME_KEY) ?? 'system';
}

export function ThemeChoice(): JSX.Element {
  const choose = (theme: string): void => {
    localStorage.setItem(THEME_KEY, theme);
    applyKeptTheme();
  };
  return (
    <select
      aria-label="Theme"
      value={document.documentElement.dataset.theme}
      onChange={(event) => choose(event.currentTarget.value)}
    >
      <option value="system">Auto theme</option>
      <option value="light">Light</option>
      <option value="dark">Dark</option>
    </select>
  );
}
