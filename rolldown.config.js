// Joins the compiled modules into a few files for each thread. Loaded one by one, they would double the time of a
// start, and take more descriptors at once than a low limit allows.
const bundle = (input, name) => ({
  input: { [name]: input },
  platform: 'node',
  external: /^[^./]/,
  output: { dir: 'dist/bundle', chunkFileNames: `${name}-[name].js`, cleanDir: name === 'program' },
});

export default [
  bundle('./dist/cli/program.js', 'program'),
  bundle('./dist/worker.js', 'worker'),
  bundle('./dist/index.js', 'index'),
];
