// Top to bottom. A folder imports only from itself and from rows below its own.
const LAYERS = [
  'cli',
  'client',
  'server',
  'frontends',
  'session',
  'sql',
  'access',
  'engine',
  'exec',
  'plan',
  'storage',
  'catalog',
  'types',
  'base',
];

const importsPointDown = LAYERS.slice(1).map((layer, above) => ({
  name: `${layer}-imports-point-down`,
  severity: 'error',
  from: { path: `^src/${layer}/` },
  to: { path: `^src/(${LAYERS.slice(0, above + 1).join('|')})/` },
}));

module.exports = {
  forbidden: [
    ...importsPointDown,
    // The console stands beside cli. It runs in a browser, and reaches the server only by its public modes.
    {
      name: 'console-imports-only-base',
      severity: 'error',
      from: { path: '^src/console/' },
      to: { path: '^src/', pathNot: '^src/(console|base)/' },
    },
    {
      name: 'nothing-imports-console',
      severity: 'error',
      from: { pathNot: '^src/console/' },
      to: { path: '^src/console/' },
    },
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
    { name: 'entry-points-stand-on-top', severity: 'error', from: { path: '^src/.+/' }, to: { path: '^src/[^/]+$' } },
    {
      name: 'every-folder-is-a-layer',
      severity: 'error',
      from: {},
      to: { path: '^src/.+/', pathNot: `^src/(console|${LAYERS.join('|')})/` },
    },
  ],
  options: { doNotFollow: { path: 'node_modules' }, tsPreCompilationDeps: true },
};
