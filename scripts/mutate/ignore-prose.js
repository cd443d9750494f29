/** Keeps Stryker off the two keys of a machine that nothing runs. */
const UNUSED_AT_RUN_TIME = ['description', 'types'];

function shouldIgnore(path) {
  const isProse = path.isObjectProperty() && UNUSED_AT_RUN_TIME.includes(path.node.key.name);
  return isProse ? 'It is for people or for the compiler.' : undefined;
}

export const strykerPlugins = [{ kind: 'Ignore', name: 'prose', value: { shouldIgnore } }];
