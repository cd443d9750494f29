export { hostHttp } from './host-http.js';
export { serviceUnavailable, type ServiceUnavailableOptions } from './service-unavailable.js';
