import { lines, respond } from 'lastword';

export default respond(lines(), (line) => line.toUpperCase());
