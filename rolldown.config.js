import { readdirSync, readFileSync } from 'node:fs';

// Joins the compiled modules into a few files for each thread. Loaded one by one, they would double the time of a
// start, and take more descriptors at once than a low limit allows.
const bundle = (input, name) => ({
  input: { [name]: input },
  platform: 'node',
  external: /^[^./]/,
  output: { dir: 'dist/bundle', chunkFileNames: `${name}-[name].js`, cleanDir: name === 'program' },
});

const read = (path) => readFileSync(path, 'utf8');
const licenceOf = (name) => `/*! ${name}\n\n${read(`node_modules/${name}/LICENSE`)}*/\n`;

function consoleAssets() {
  const sheets = readdirSync('src/console/styles').sort();
  const styles = ['node_modules/uplot/dist/uPlot.min.css', ...sheets.map((name) => `src/console/styles/${name}`)];
  return {
    'index.html': read('src/console/index.html'),
    'icon.svg': read('src/console/icon.svg'),
    'console.css': licenceOf('uplot') + styles.map(read).join('\n'),
  };
}

// The libraries go into the page's one script, so the server needs none of them.
const webConsole = {
  input: { console: './src/console/main.tsx' },
  platform: 'browser',
  tsconfig: './src/console/tsconfig.json',
  plugins: [
    {
      name: 'console-assets',
      generateBundle() {
        for (const [fileName, source] of Object.entries(consoleAssets())) {
          this.emitFile({ type: 'asset', fileName, source });
        }
      },
    },
  ],
  output: { dir: 'dist/console', cleanDir: true, minify: true, postBanner: licenceOf('preact') + licenceOf('uplot') },
};

export default [
  bundle('./dist/cli/program.js', 'program'),
  bundle('./dist/worker.js', 'worker'),
  bundle('./dist/index.js', 'index'),
  webConsole,
];
