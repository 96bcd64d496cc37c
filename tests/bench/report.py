# SPDX-License-Identifier: Apache-2.0
"""Prints figures as they come, and keeps them as JSON."""

import json
import operator
import statistics

AT_LEAST, AT_MOST = operator.ge, operator.le


def _spread(values):
    return dict(median=statistics.median(values), min=min(values),
                max=max(values), n=len(values))


def _digits(value):
    return f'{value:,.0f}' if abs(value) >= 100 else f'{value:.2f}'


class Report:
    def __init__(self, path, machine):
        self.path = path
        self.content = dict(machine=machine, figures=[])
        self.suite = None

    def begin(self, suite, title):
        self.suite = suite
        print(f'\n== {title}')

    def value(self, name, unit, values, target=None, meets=AT_LEAST):
        spread = _spread(values)
        self._add(dict(name=name, unit=unit, ours=spread), spread, target,
                  meets, f'{name:44}{unit:>45}')

    def ratio(self, name, unit, pairs, against, target=None, meets=AT_LEAST):
        """Each pair is our figure and the other, taken one after another."""
        ours, theirs = map(_spread, zip(*pairs))
        spread = _spread([a / b for a, b in pairs])
        self._add(dict(name=name, unit=unit, ours=ours, against=against,
                       theirs=theirs, ratio=spread), spread, target, meets,
                  f'{name:44}{_digits(ours["median"]):>8} {unit:7}'
                  f'{against:>20}{_digits(theirs["median"]):>9}')

    def _add(self, figure, spread, target, meets, line):
        line += f'{_digits(spread["median"]):>8}'
        if spread['n'] > 1:
            line += f' ({_digits(spread["min"])} to {_digits(spread["max"])})'
        if target is not None:
            figure.update(target=target, met=meets(spread['median'], target))
            line += f'  {target} {"met" if figure["met"] else "MISSED"}'
        print(line)
        self.content['figures'].append(dict(suite=self.suite, **figure))
        self.path.write_text(json.dumps(self.content, indent=1) + '\n')
