import { instance } from '@viz-js/viz';
import { expect } from 'chai';
import fc from 'fast-check';
import { and, createMachine, fromPromise, not } from 'xstate';
import { chartOf } from '../../src/inspect/machine-chart.ts';
import { dotOf, flatten } from '../../src/inspect/page/dot.ts';
import { svgOf } from '../../src/inspect/page/svg.ts';

const name = fc.oneof(
  fc.constantFrom('a"b', '<i>', 'x\\', 'a&b', 'cluster', 'node', 'any state', '}', '状態', '\n', '\ud800'),
  fc.stringMatching(/^[a-z]{1,6}$/),
);
const { group } = fc.letrec((tie) => ({
  state: fc.record({
    name,
    type: fc.constantFrom(undefined, undefined, 'parallel', 'history', 'final'),
    targets: fc.array(fc.nat(), { maxLength: 2 }),
    children: fc.oneof({ maxDepth: 2 }, fc.constant([]), tie('group')),
  }),
  group: fc.uniqueArray(tie('state'), { minLength: 1, maxLength: 3, selector: ({ name }) => name }),
}));

/** Any state may lead to any other: itself, a parent, a child, a region or the root. */
function machineOf(root) {
  const all = (state) => [state, ...state.children.flatMap(all)];
  const states = all(root);
  const configOf = (state) => {
    const { name, type, targets, children } = state;
    const on = targets.map((target, index) => [`${name}${index}`, `#s${target % states.length}`]);
    return {
      id: `s${states.indexOf(state)}`,
      on: Object.fromEntries(on),
      ...(children.length > 0 === (type === 'parallel') && type && { type }),
      ...(children.length > 0 && type !== 'parallel' && { initial: children[0].name }),
      states: Object.fromEntries(children.map((child) => [child.name, configOf(child)])),
    };
  };
  return createMachine(configOf(root));
}

describe("the drawing of a user's machine", () => {
  it('has every state and arrow, whatever their shape and names', async () => {
    const viz = await instance();
    const root = fc.record({
      name,
      type: fc.constantFrom(undefined, 'parallel'),
      targets: fc.array(fc.nat(), { maxLength: 2 }),
      children: group,
    });
    const property = fc.property(root, (shape) => {
      const { statechart } = chartOf(machineOf(shape));
      const svg = svgOf(statechart, viz.renderJSON(dotOf(statechart, true)));
      expect(svg.match(/ data-state=/g)).to.have.length(flatten(statechart.root).length - 1);
      expect(svg.match(/class="arrow"/g) ?? []).to.have.length(statechart.arrows.length);
      expect(svg).not.to.match(/<i>|NaN|Infinity|undefined/);
    });
    fc.assert(property, { seed: 12, numRuns: 60 });
  });

  it('names delays, children and guards as the user wrote them', () => {
    const { statechart } = chartOf(
      createMachine({
        initial: 'a',
        states: {
          a: {
            invoke: { src: 'store', onDone: 'b' },
            after: { 1500: 'b', 2000: 'b', patience: 'b' },
            on: {
              one: { guard: and(['ready', not({ type: 'is', params: /^x/ })]), target: 'b' },
              two: { guard: () => true, target: 'b' },
              three: { actions: 'count' },
            },
          },
          b: { invoke: { src: fromPromise(async () => 1) } },
        },
      }),
    );
    expect(statechart.arrows[0].labels.map(({ text }) => text)).to.have.members([
      'done',
      'after 1500 ms',
      'after 2 s',
      'after patience',
      'one [ready and not is /^x/]',
      'two […]',
    ]);
    expect(statechart.root.children.map(({ notes }) => notes)).to.deep.equal([
      ['invoke store', 'on three'],
      ['invoke'],
    ]);
  });
});
