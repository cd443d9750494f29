import { checkNothingIgnored, hasAddress } from '../workers/processes/port-options.js';
import { checkAddresses, type Claim } from './address-check.js';
import { ServiceError } from './output.js';
import type { ServicePlan } from './service-plan.js';
import type { Services } from './services.js';
import type { Configuration, ServiceEntry } from './services-file.js';
import { STATUS_NAME } from './status-port.js';
import { hostAndPort } from '../transport/transport.js';

/** It runs once, in this process. Nobody has passed sockets to a check, so any descriptor stands for a named one. */
function forCheck(entry: ServiceEntry): ServiceEntry {
  return { ...entry, workers: undefined, overrides: { ...entry.overrides, ...(entry.fdName && { fd: 3 }) } };
}

function claimOf(status: NonNullable<Configuration['status']>): Claim {
  const address = status.path ?? hostAndPort(status.host ?? '127.0.0.1', status.port);
  return { name: STATUS_NAME, address, options: status };
}

/** Throws for all that would keep a configuration from starting, as far as that shows with nothing bound. */
export async function checkServices(services: Services, asked: Configuration): Promise<ServicePlan[]> {
  const plans = await services.check(asked.services.map(forCheck));
  for (const [index, { entry, instance }] of plans.entries()) {
    if (!instance || !asked.services[index]?.workers || !hasAddress(entry.overrides)) continue;
    try {
      checkNothingIgnored(instance.options, entry.overrides);
    } catch (error) {
      throw new ServiceError(entry.name, error);
    }
  }
  const claims = plans.map(({ entry, address, options }) => ({ name: entry.name, address, options }));
  await checkAddresses([...claims, ...(asked.status ? [claimOf(asked.status)] : [])]);
  return plans;
}
