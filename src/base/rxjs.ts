/**
 * What we use of RxJS, from the files that hold it. They are the same objects that `rxjs` exports, but that loads two
 * hundred files, which takes as long as all the rest of this package.
 */
export { BehaviorSubject } from 'rxjs/internal/BehaviorSubject';
export { config } from 'rxjs/internal/config';
export { Observable } from 'rxjs/internal/Observable';
export { takeWhile } from 'rxjs/internal/operators/takeWhile';
export { Subject } from 'rxjs/internal/Subject';
export { Subscription } from 'rxjs/internal/Subscription';
export { isObservable } from 'rxjs/internal/util/isObservable';
